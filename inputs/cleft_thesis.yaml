title: The rectangular cleft by the thesis's own method
extends: cleft.yaml

grid:
  x: {intervals: 250}
  y: {intervals: 25}

solver:
  scheme: split
  linear: sor
  poisson: direct
  flux: central
  membrane: thesis
  layer: A

run:
  start: uncharged
  until: 20 ns
  record_every: 1 ns
  relative_tolerance: 1e-6
