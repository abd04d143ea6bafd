# The triad thesis's main study, as one sweep. With its outer boundary, the bipolar cell changes the effect
# of light, although it has no channels. See docs/study.md.
title: The cone's calcium current, light off and on, beside three kinds of bipolar cell
extends: triad_iv.yaml

parameters:
  light: 1          # 0 is off, and 1 is on
  response: 0 mV    # of the bipolar cell to the light
  U_HC: -40 mV - 20 mV * light
  U_BC: -60 mV + response * light

sweep:
  U_CP: {range: [-80 mV, -5 mV], step: 3 mV}   # further up, the cone runs out of calcium
  U_HC: null
  light: [0, 1]
  response: [0 mV, 20 mV, -20 mV]   # neutral, depolarised, hyperpolarised
