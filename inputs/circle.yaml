# Mori and Peskin (2009), section 8. Diffusion is five times slower than in water, and the channels five
# times denser than the squid's, so that the concentrations change visibly.
# The bath is open to a grounded reservoir. Close it with --set boundaries=null.
title: An action potential in a circular cell
model: electroneutral
temperature: 310.15 K

parameters:
  side: 1 um

grid:
  unit: um
  x: {range: [-side / 2, side / 2], intervals: 64}
  y: {range: [-side / 2, side / 2], intervals: 64}

species:
  Na: {charge: 1, diffusion: 0.266 um^2/ms}
  K: {charge: 1, diffusion: 0.392 um^2/ms}
  Cl: {charge: -1, diffusion: 0.406 um^2/ms}

regions:
  bath:
    concentrations: {Na: 145 mM, K: 5 mM, Cl: 150 mM}
  cell:
    shape: {circle: {center: [0, 0], radius: side / 2 * sqrt(105 / 256)}}
    concentrations: {Na: 10 mM, K: 140 mM, Cl: 20 mM}
    fixed_charge: neutral
    potential: -70 mV
    membrane:
      use: hodgkin_huxley
      channels:
        sodium: {parameters: {g: 600 mS/cm^2, rest: -70 mV}, q10: 1}
        potassium: {parameters: {g: 180 mS/cm^2, rest: -70 mV}, q10: 1}
        leak: {parameters: {g: 1.5 mS/cm^2}, ions: {K: {reversal: nernst}}}
        stimulus:   # opens the lower half to every ion for 1 ms
          open: (2 * y / side)^2 * (y < 0) * (1 - cos(2 * pi * t)) * (t < 1)
          ions: {Na: 200 mS/cm^2, K: 200 mS/cm^2, Cl: 200 mS/cm^2}

boundaries:
  - {edge: all, potential: 0 mV, ions: fixed}

run:
  until: 2 ms
  record_every: 0.01 ms
  relative_tolerance: 1e-4

probes:
  V_m: {voltage: cell, unit: mV}
  Na_cell: {concentration: cell.Na, unit: mM}
  K_bath: {concentration: bath.K, unit: mM}
