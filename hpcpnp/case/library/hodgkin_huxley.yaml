# The squid axon of Hodgkin and Huxley (1952), resting near -65 mV. Needs Na and K.
# The rates are for 6.3 degC and grow threefold in 10 K; `q10: 1` keeps them as written.
capacitance: 1 uF/cm^2
channels:
  sodium:
    parameters: {g: 120 mS/cm^2, rest: -65 mV, u: v - rest}
    q10: 3
    q10_temperature: 6.3 degC
    gates:
      m: {alpha: 0.1 * (25 - u) / (exp((25 - u) / 10) - 1), beta: 4 * exp(-u / 18), power: 3}
      h: {alpha: 0.07 * exp(-u / 20), beta: 1 / (exp((30 - u) / 10) + 1)}
    ions:
      Na: {conductance: g, reversal: nernst}
  potassium:
    parameters: {g: 36 mS/cm^2, rest: -65 mV, u: v - rest}
    q10: 3
    q10_temperature: 6.3 degC
    gates:
      n: {alpha: 0.01 * (10 - u) / (exp((10 - u) / 10) - 1), beta: 0.125 * exp(-u / 80), power: 4}
    ions:
      K: {conductance: g, reversal: nernst}
  leak:   # the paper names no carrier
    parameters: {g: 0.3 mS/cm^2, rest: -65 mV}
    ions:
      K: {conductance: g, reversal: rest + 10.613}
