# After Clay (2016), chapter 5: a cell 2 um across, with a 100 nm gap between its far membrane and glass.
# In one dimension the gap is sealed, so each spike leaves potassium in it.
extends: single_membrane.yaml
title: A cell with two resolved membranes, on glass

grid:
  x: {range: [-2000, 3100], fine: [-2.5, 2.5, 1997.5, 2002.5, 2102.5]}

regions:
  cytosol:
    shape: {box: {x: [0, 2000]}}
  far_lipid:
    shape: {box: {x: [1997.5, 2002.5]}}
    smoothing: edge
    permittivity: 5.65
    diffusion: 0
    partition: 1e-5
    concentrations: {Na: 75 mM, K: 75 mM, Cl: 150 mM}
    fixed_charge: 0
    gating: {inside: [1980], outside: [2020], channels: channels, calibration: calibration}
  glass:
    shape: {box: {x: [2102.5, null]}}
    permittivity: 4
    diffusion: 0
    concentrations: {Na: 0, K: 0, Cl: 0}

probes:
  V_far: {voltage: [[1980], [2020]], unit: mV}
  K_gap: {concentration: K, at: [2050], unit: mM}
  phi_gap: {potential: bath, at: [2050], unit: mV}
