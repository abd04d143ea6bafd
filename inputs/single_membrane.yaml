# After Clay (2016), chapter 4: the membrane is a slab whose diffusion coefficients follow the gates of
# Hodgkin and Huxley. It starts uncharged, falls to rest, and fires at the stimulus.
# The concentrations, permittivity and partition are ours. See docs/materials.md.
title: An action potential in a resolved membrane
temperature: 310 K

parameters:
  edge: 0.05 nm          # the width of the lipid's tanh edges; 0 makes them sharp
  stimulus: 3 mS/cm^2    # of extra sodium conductance
  onset: 2.5 ms
  pulses: 1
  calibration: start     # `running` makes the channels ohmic at every voltage
  channels:
    sodium: hodgkin_huxley.sodium
    potassium: hodgkin_huxley.potassium
    chloride: {ions: {Cl: 0.3 mS/cm^2}}
    stimulator:
      open: train(t, onset, 0.1, 2.5, pulses)
      ions: {Na: stimulus}

grid:
  unit: nm
  x: {range: [-1000, 1000], fine: [-2.5, 2.5], smallest: 0.05, growth: 1.2}

species:
  Na: {charge: 1, diffusion: 1.33 um^2/ms}
  K: {charge: 1, diffusion: 1.96 um^2/ms}
  Cl: {charge: -1, diffusion: 2.03 um^2/ms}

regions:
  bath:
    concentrations: {Na: 145 mM, K: 5 mM, Cl: neutral}
  cytosol:
    shape: {box: {x: [0, null]}}
    concentrations: {Na: 12 mM, K: 140 mM, Cl: 15 mM}
    fixed_charge: neutral   # proteins
  lipid:
    shape: {box: {x: [-2.5, 2.5]}}
    smoothing: edge
    permittivity: 5.65   # 1 uF/cm^2
    diffusion: 0
    partition: 1e-5
    concentrations: {Na: 75 mM, K: 75 mM, Cl: 150 mM}
    fixed_charge: 0
    gating: {inside: [20], outside: [-20], channels: channels, calibration: calibration}

boundaries:
  - {edge: x_min, potential: 0 mV, ions: fixed}

run:
  until: 5 ms
  record_every: 0.005 ms

probes:
  V_m: {voltage: [[20], [-20]], unit: mV}
  m: {state: lipid.sodium.m}
  h: {state: lipid.sodium.h}
  n: {state: lipid.potassium.n}
  I_Na: {flux: Na, through: {x: 0}, unit: uA/cm^2}   # positive along x, so inward
  I_K: {flux: K, through: {x: 0}, unit: uA/cm^2}
  field: {field: x, at: [0], unit: V/m}
  layer: {charge_density: bath, at: [-3], unit: C/m^3}
