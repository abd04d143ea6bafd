# The human ventricular cell of Bernus, Wilders, Zemlin, Verschelde and Panfilov (2002). Needs Na, K and Ca.
# The model holds Na, K and Ca at 10, 140 and 0.0004 mM inside, and at 138, 4 and 2 mM outside, at 310 K.
# Equations as in Catherine Lloyd's CellML encoding, with -0.11 for its -11 in the closing rate of f.
capacitance: 1 uF/cm^2
channels:
  sodium:
    parameters: {g: 16 mS/cm^2}
    gates:
      m:
        alpha: 0.32 * (v + 47.13) / (1 - exp(-0.1 * (v + 47.13)))
        beta: 0.08 * exp(-v / 11)
        power: 3
      h:   # the paper's v, with 2 * sigmoid(-2 x) for 1 - tanh(x), which would round to zero
        steady: sigmoid(-2 * (7.74 + 0.12 * v))
        tau: 0.25 + 2.24 * sigmoid(-2 * (7.74 + 0.12 * v)) / sigmoid(-0.14 * (v + 92.4))
        power: 2
    ions:
      Na: {conductance: g, reversal: nernst}
  calcium:
    parameters:
      g: 0.064 mS/cm^2
      alpha_d: 14.98 * exp(-0.5 * ((v - 22.36) / 16.68)^2) / (16.68 * sqrt(2 * pi))
      beta_d: 0.1471 - 5.3 * exp(-0.5 * ((v - 6.27) / 14.93)^2) / (14.93 * sqrt(2 * pi))
    gates:
      f:
        alpha: 6.87e-3 / (1 + exp((v - 6.1546) / 6.12))
        beta: (0.069 * exp(-0.11 * (v + 9.825)) + 0.011) / (1 + exp(-0.278 * (v + 9.825))) + 5.75e-4
    open: alpha_d / (alpha_d + beta_d) * f / (1 + Ca_in / 0.0006)
    ions:
      Ca: {conductance: g, reversal: nernst}
  transient_outward:
    parameters:
      g: 0.4 mS/cm^2
      alpha_r: 0.5266 * exp(-0.0166 * (v - 42.2912)) / (1 + exp(-0.0943 * (v - 42.2912)))
      beta_r: (5.186e-5 * v + 0.5149 * exp(-0.1344 * (v - 5.0027))) / (1 + exp(-0.1348 * (v - 5.186e-5)))
    gates:
      to:
        alpha: (5.612e-5 * v + 0.0721 * exp(-0.173 * (v + 34.2531))) / (1 + exp(-0.1732 * (v + 34.2531)))
        beta: (1.215e-4 * v + 0.0767 * exp(-1.66e-9 * (v + 34.0235))) / (1 + exp(-0.1604 * (v + 34.0235)))
    open: alpha_r / (alpha_r + beta_r) * to
    ions:
      K:
        conductance: g
        reversal: kT_e * log((0.043 * Na_out + K_out) / (0.043 * Na_in + K_in))
  delayed_rectifier:
    parameters: {g: 0.019 mS/cm^2}
    gates:
      X:
        steady: 0.988 / (1 + exp(-0.861 - 0.062 * v))
        tau: 240 * exp(-(25.5 + v)^2 / 156) + 182 * (1 + tanh(0.154 + 0.0116 * v)) + 40 * (1 - tanh(160 + 2 * v))
        power: 2
    ions:
      K: {conductance: g, reversal: nernst}
  inward_rectifier:
    parameters:
      g: 3.9 mS/cm^2
      u: v - kT_e * log(K_out / K_in)
      alpha: 0.1 / (1 + exp(0.06 * (u - 200)))
      beta: (3 * exp(2e-4 * (u + 100)) + exp(0.1 * (u - 10))) / (1 + exp(-0.5 * u))
    open: alpha / (alpha + beta)
    ions:
      K: {conductance: g, reversal: nernst}
  background:
    ions:
      Ca: {conductance: 0.00085 mS/cm^2, reversal: nernst}
      Na: {conductance: 0.001 mS/cm^2, reversal: nernst}
  pump:
    parameters:
      peak: 1.3 uA/cm^2
      sigma: 0.1428 * (exp(Na_out / 67.3) - 1)
    moves: {Na: 3, K: -2}
    open: 1 / (1 + (10 / Na_in)^1.5) * K_out / (K_out + 1.5)
    current: peak / (1 + 0.1245 * exp(-0.0037 * v) + 0.0365 * sigma * exp(-0.037 * v))
  exchanger:
    parameters:
      scale: 1000 uA/cm^2
      drive: Na_in^3 * Ca_out * exp(0.013 * v) - Na_out^3 * Ca_in * exp(-0.024 * v)
    moves: {Na: 3, Ca: -1}
    current: scale * drive / ((87.5^3 + Na_out^3) * (1.38 + Ca_out) * (1 + 0.1 * exp(-0.024 * v)))
