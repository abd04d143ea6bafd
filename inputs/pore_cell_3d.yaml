# Nanninga's cell as a sphere, with cylindrical pores. It is smaller than the flat one, to run in minutes.
extends: pore_cell.yaml
title: A spherical cell with a potassium pore and a chloride pore

parameters:
  inner: 12 nm
  outer: 17 nm
  bore: 2 nm

grid:
  x: {range: [-24, 24], intervals: 40}
  y: {range: [-24, 24], intervals: 40}
  z: {range: [-24, 24], intervals: 40}

regions:
  cytosol:
    shape: {sphere: {center: [0, 0, 0], radius: inner}}
  lipid:
    shape:
      difference:
        - {sphere: {center: [0, 0, 0], radius: outer}}
        - {sphere: {center: [0, 0, 0], radius: inner}}
  K_pore:
    shape: {cylinder: {start: [inner - 1, 0, 0], end: [outer + 1, 0, 0], radius: bore}}
  Cl_pore:
    shape: {cylinder: {start: [1 - inner, 0, 0], end: [-outer - 1, 0, 0], radius: bore}}

run:
  relative_tolerance: 1e-3

probes:
  V_m: {voltage: [[0, 0, 0], [0, 22, 0]]}
  K_in: {at: [0, 0, 0]}
  Cl_in: {at: [0, 0, 0]}
  I_K: {through: {z: [-3, 3]}}
  I_Cl: {through: {z: [-3, 3]}}
  E_lipid: {at: [0, (inner + outer) / 2, 0]}
