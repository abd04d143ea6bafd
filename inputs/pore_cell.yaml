# After Nanninga (2008): a closed cell with one pore for K and one for Cl. The concentrations and the
# 1 nm grid are the paper's. The geometry, permittivities and diffusion coefficients are ours.
# The pores charge the membrane within 0.1 us. Then the cell loses KCl until it is in Donnan equilibrium.
title: A cell with a potassium pore and a chloride pore
temperature: 310 K

parameters:
  inner: 25 nm   # the radii of the lipid
  outer: 30 nm
  bore: 1 nm     # half a pore's width

grid:
  unit: nm
  x: {range: [-45, 45], intervals: 90}
  y: {range: [-45, 45], intervals: 90}

species:
  Ca: {charge: 2, diffusion: 0.79 nm^2/ns}
  Cl: {charge: -1, diffusion: 2.03 nm^2/ns}
  K: {charge: 1, diffusion: 1.96 nm^2/ns}
  Na: {charge: 1, diffusion: 1.33 nm^2/ns}
  A: {charge: -1, diffusion: 0.5 nm^2/ns}   # organic anions

regions:
  bath:
    concentrations: {Ca: 1.2 mM, Cl: 130 mM, K: 3 mM, Na: 150 mM, A: neutral}
  cytosol:
    shape: {circle: {center: [0, 0], radius: inner}}
    concentrations: {Ca: 1e-4 mM, Cl: 8 mM, K: 140 mM, Na: 15 mM, A: neutral}
  lipid:
    shape:
      difference:
        - {circle: {center: [0, 0], radius: outer}}
        - {circle: {center: [0, 0], radius: inner}}
    permittivity: 2
    diffusion: 0
    concentrations: {Ca: 0, Cl: 0, K: 0, Na: 0, A: 0}
  K_pore:   # it inherits the rest from the lipid, or from the water where it overshoots
    shape: {box: {x: [inner - 1, outer + 1], y: [-bore, bore]}}
    permittivity: 80
    diffusion: {K: 1.96 nm^2/ns}
  Cl_pore:
    shape: {box: {x: [-outer - 1, 1 - inner], y: [-bore, bore]}}
    permittivity: 80
    diffusion: {Cl: 2.03 nm^2/ns}

boundaries:
  - {edge: all, potential: 0 mV, ions: fixed}

run:
  until: 0.2 us
  relative_tolerance: 1e-4

probes:
  V_m: {voltage: [[0, 0], [0, 40]], unit: mV}
  K_in: {concentration: K, at: [0, 0], unit: mM}
  Cl_in: {concentration: Cl, at: [0, 0], unit: mM}
  I_K: {flux: K, through: {x: (inner + outer) / 2, y: [-3, 3]}, unit: pA}
  I_Cl: {flux: Cl, through: {x: -(inner + outer) / 2, y: [-3, 3]}, unit: pA}
  Q_in: {charge: cytosol, unit: e}
  E_lipid: {field: y, at: [0, (inner + outer) / 2], unit: V/m}
