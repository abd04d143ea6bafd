# After Mori and Peskin (2009), section 8, with outlines of our own. Only the lower two are stimulated.
# The bath is open to a grounded reservoir. Close it with --set boundaries=null.
extends: circle.yaml
title: Four axons side by side, in cross-section

parameters:
  side: 2 um

regions:
  cell:   # one region may hold several cells: here a rounded square in each quadrant
    shape: {implicit: (abs(x) - side / 4)^4 + (abs(y) - side / 4)^4 < (0.21 * side)^4}

probes:
  V_m: null
  V_lower: {voltage: cell, at: [side / 4, -0.04 * side], unit: mV}
  V_upper: {voltage: cell, at: [side / 4, 0.04 * side], unit: mV}
  K_between: {concentration: bath.K, at: [0, 0], unit: mM}
