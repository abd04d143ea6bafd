title: Triad synapse by the thesis's own method
extends: triad_fine.yaml

grid:
  x: {intervals: 75}
  y: {intervals: 112}

solver:
  scheme: split      # Poisson, then each species, then the membranes
  linear: sor
  flux: central
  membrane: thesis   # surface charges by species
  layer: A
  snap: true
  tolerance: 1e-6

run:
  start: uncharged
  until: 0.5 us
  record_every: 10 ns
  relative_tolerance: 1e-6
