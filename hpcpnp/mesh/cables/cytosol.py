"""What fills the volumes of cables: their regions' own values, and in a sleeve the bath's at that place."""

from dataclasses import replace

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.geometry.stacks import conduction
from hpcpnp.mesh.contents import values_in
from hpcpnp.mesh.fractions import VolumeFractions
from hpcpnp.mesh.medium import Medium, build_medium
from hpcpnp.mesh.model import Mesh
from hpcpnp.mesh.profiles import with_profiles


def whole_medium(case: Case, mesh: Mesh) -> Medium:
    """Of the grid and of any cables. Collective."""
    if not mesh.cables:
        return build_medium(case, mesh)
    cables, species = mesh.cables, len(case.species)
    medium = _nothing(case, cables.gridded) if case.grid.reservoir else build_medium(case, cables.gridded)
    first = len(medium.potential)
    compartment, size = mesh.compartment[first : mesh.owned], mesh.size[first:]
    values = np.empty((len(size), 2 * species + 2))
    with mesh.world.together():
        for region in np.unique(compartment).tolist():
            if region or not cables.bath:
                chosen = np.flatnonzero(compartment == region)
                values[chosen] = values_in(case, mesh, (region,), first + chosen)
    if cables.bath:
        values[cables.outer.start - first :] = _bath(mesh, medium)
    concentrations, partitions, potential, fixed_charge = np.split(values, [species, -2, -1], axis=1)

    whole = cables.gridded.size[:first]
    left = np.divide(mesh.size[:first], whole, out=np.ones(first), where=whole > 0)  # by the sleeves
    table = np.vstack([medium.table, *(conduction(case, (region,)) for region in case.cables)])
    kind = np.searchsorted(list(case.cables), mesh.compartment[mesh.graph.ends[len(medium.kind) :, 0]])
    kind = np.append(medium.kind, len(medium.table) + kind).astype(np.int32)
    with mesh.world.together():
        for row, region in enumerate(case.cables, len(medium.table)):
            table = with_profiles(case, mesh, (region,), np.flatnonzero(kind == row), table, kind)
    return replace(
        medium,
        concentrations=np.vstack([medium.concentrations, concentrations]),
        potential=np.append(medium.potential, potential),
        fixed_charge=np.append(left * medium.fixed_charge, size * fixed_charge.ravel()),
        accessible=np.vstack([left[:, None] * medium.accessible, size[:, None] * partitions]),
        table=table,
        kind=kind,
        material=np.append(medium.material, compartment),
    )


def _nothing(case: Case, mesh: Mesh) -> Medium:
    ions, table = np.zeros((0, len(case.species))), conduction(case, (0,))[None]
    none, labels = np.zeros(0), np.zeros(0, np.int16)
    return Medium(
        ions, none, none, ions, table, labels, labels, labels, None, VolumeFractions(case, mesh, [])
    )


def _bath(mesh: Mesh, medium: Medium) -> np.ndarray:
    """Rows as `values_in` gives them. Amounts are blended, so a sleeve is as neutral as the bath."""
    assert mesh.cables and mesh.cables.bath
    read, size = mesh.cables.bath.read, np.maximum(mesh.gridded.size, 1e-300)
    partitions = medium.accessible / size[:, None]
    accessible, amounts = read(partitions), read(partitions * medium.concentrations)
    concentrations = np.divide(amounts, accessible, out=np.zeros_like(accessible), where=accessible > 0)
    return np.column_stack(
        [concentrations, accessible, read(medium.potential), read(medium.fixed_charge / size)]
    )
