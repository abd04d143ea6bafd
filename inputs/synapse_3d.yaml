# A bouton faces a spine across a 20 nm cleft. About 3000 glutamate molecules start off centre in the cleft,
# and open receptors as they spread. The dendrite clamps the foot of the spine's neck.
# The geometry and the rates are illustrative.
title: Glutamate and current in a synaptic cleft
model: electroneutral
temperature: 310 K

grid:
  unit: nm
  x: {range: [-400, 400], intervals: 24}
  y: {range: [-400, 400], intervals: 24}
  z: {range: [-700, 400], fine: [[-10, 10]], smallest: 7, growth: 1.4, largest: 40}

species:
  Na: {charge: 1, diffusion: 1.33 um^2/ms}
  K: {charge: 1, diffusion: 1.96 um^2/ms}
  Cl: {charge: -1, diffusion: 2.03 um^2/ms}
  Glu: {charge: -1, diffusion: 0.33 um^2/ms}

regions:
  bath:
    concentrations: {Na: neutral, K: 4 mM, Cl: 149 mM, Glu: 0}
  released:
    shape: {cylinder: {start: [50, 0, -10], end: [50, 0, 10], radius: 60}}
    concentrations: {Glu: 22 mM}
  bouton:
    shape: {sphere: {center: [0, 0, 200], radius: 300}, z: [10, null]}
    concentrations: {Na: 12 mM, K: 140 mM, Cl: 10 mM, Glu: 0}
    fixed_charge: neutral
    potential: -65 mV
    membrane: {capacitance: 1 uF/cm^2}
  spine:
    shape:
      union:
        - {sphere: {center: [0, 0, -150], radius: 260}, z: [null, -10]}
        - {cylinder: {start: [0, 0, -800], end: [0, 0, -300], radius: 60}}
    concentrations: {Na: 12 mM, K: 140 mM, Cl: 10 mM, Glu: 0}
    fixed_charge: neutral
    potential: -65 mV
    membrane:
      channels:
        receptors:
          where: {cylinder: {start: [0, 0, -20], end: [0, 0, 0], radius: 150}}
          states: [C, O]
          reactions:
            C <-> O: {forward: 10 * Glu_out, backward: 1 /ms}
          initial: {C: 1}
          open: O
          ions: {Na: 800 mS/cm^2, K: 600 mS/cm^2}

boundaries:
  - {edge: [x_min, x_max, y_min, y_max], potential: 0 mV, ions: fixed}
  - {edge: z_min, region: spine, potential: -65 mV, ions: fixed}

run:
  until: 1 ms
  snapshot_every: 0.25 ms
  relative_tolerance: 1e-3
  absolute_tolerance: 1e-5 mM

probes:
  I_syn: {current: spine.receptors, unit: pA}
  opened: {state: spine.receptors.O}
  V_head: {potential: spine, at: [0, 0, -150], unit: mV}
  phi_cleft: {potential: bath, at: [0, 0, 0], unit: mV}
  Glu_cleft: {concentration: bath.Glu, at: [0, 0, 0], unit: mM}
  Glu_left: {amount: bath.Glu, unit: ions}
  Na_head: {concentration: spine.Na, unit: mM}
  I_neck: {flux: charge, through: {z: -550, x: [-100, 100], y: [-100, 100]}, unit: pA}
