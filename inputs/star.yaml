# After Mori and Peskin (2009), section 8, with an outline of our own.
# The bath is open to a grounded reservoir. Close it with --set boundaries=null.
extends: circle.yaml
title: An action potential in a star-shaped cell

regions:
  cell:
    shape: {implicit: "hypot(x, y) < side * (0.3 + 0.11 * sin(5 * atan2(y, x)))"}
