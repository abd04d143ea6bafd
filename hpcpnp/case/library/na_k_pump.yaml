# Three Na out for two K in, saturating in both, with no dependence on voltage. Needs Na and K.
# The constants are those of the pump in the Bernus model.
channels:
  pump:
    parameters: {peak: 1.3 uA/cm^2, half_Na: 10 mM, half_K: 1.5 mM}
    moves: {Na: 3, K: -2}
    current: peak * Na_in^1.5 / (Na_in^1.5 + half_Na^1.5) * K_out / (K_out + half_K)
