"""Neurons as cables, joined to a tile's mesh.

Each piece is a volume, with links along its tree and one patch. That leads to the piece's sleeve on a grid,
and otherwise to the neuron's one volume of reservoir. A rank holds whole neurons, wherever they lie:

    volumes   the grid's own | pieces | sleeves or reservoirs | the grid's ghosts
    links     the grid's | the trees'                    patches   the grid's | the pieces'

So an index of an owned volume, a link or a patch of the grid's mesh means the same in the joined one.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from hpcpnp.case.model import Case
from hpcpnp.case.schema.morphology import MOST_PIECES
from hpcpnp.decomp import Tiling, World
from hpcpnp.geometry.boxes import Boxes
from hpcpnp.geometry.provider import geometry_of
from hpcpnp.halo import Graph
from hpcpnp.halo.exchange import Halo
from hpcpnp.halo.interpolation import Interpolation, Trade
from hpcpnp.mesh.cables import pieces as cutting
from hpcpnp.mesh.cables import sleeves
from hpcpnp.mesh.cables.pieces import Pieces
from hpcpnp.mesh.cutcells import CutCells
from hpcpnp.mesh.model import Filling, Mesh, Patches

KEYS = 1 << 62  # those of cables begin here, and go on by neuron, by side and by piece
NEURON, OUTER = 1 << 32, 1 << 31
TOUCHING = 1e-6  # the least weight of bath around a piece
MOST_TAKEN = 0.5  # of a volume of bath, by the sleeves in it


class Neuron(NamedTuple):
    region: int
    cell: int  # among its region's, from 1
    number: int  # among all, from 0
    first: int  # its first piece among this rank's
    pieces: Pieces

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + len(self.pieces))


@dataclass(frozen=True, eq=False)
class Cables:
    """This rank's share."""

    gridded: Mesh  # the mesh without them
    neurons: tuple[Neuron, ...]
    inner: slice  # the pieces, among the volumes
    outer: slice  # their sleeves, or the reservoirs
    patches: slice
    places: np.ndarray  # (inner and outer, 5): x, y, z, the distance from the soma, and the diameter
    bath: Interpolation | None  # of the grid, at the sleeves
    ties: np.ndarray  # (sleeves,) nm: the weight of the link from each to that bath
    nodes: csr_array  # (sleeves, boxes of the whole grid): where each meets the grid

    def placed(self, volumes: np.ndarray | slice, values: np.ndarray, columns: slice) -> np.ndarray:
        """`values`, with these columns of `places` in the rows of those `volumes` that are of cables."""
        index = np.arange(self.gridded.graph.size + len(self.places))[volumes] - self.inner.start
        own = (index >= 0) & (index < len(self.places))
        values[own] = self.places[index[own], columns]
        return values


def reservoir(case: Case, world: World) -> Mesh:
    """What stands for the grid's mesh where there is none: its corners, which have no size."""
    box = sleeves.CORNERS[: len(sleeves.CORNERS) * world.root, ::-1].astype(np.int32)
    grid, count, none = case.grid, len(box), np.zeros(0, np.int32)
    graph = Graph(count, (0, 0, 0, 0, count), none.reshape(0, 2), Halo(world, []))
    patches = Patches(none.astype(np.int64), none, none, none * 1.0, np.zeros((0, 3)), none * 1.0, none > 0)
    return Mesh(
        grid,
        Tiling(((0, 2),) * 3),
        graph,
        key=np.arange(count),
        box=box,
        compartment=np.zeros(count, np.int16),
        cell=np.zeros(count, np.int64),
        solid=np.zeros(count, bool),
        size=np.zeros(count),
        primary=np.ones(count, bool),
        axis=none.astype(np.int8),
        weight=none * 1.0,
        patches=patches,
        filling=Filling(np.zeros(count, np.int32), none, none, none * 1.0, none, none),
        cuts=CutCells(geometry_of(case), Boxes.of(grid, ((0, 2),) * 3)),
    )


def with_cables(case: Case, mesh: Mesh) -> Mesh:
    """Collective."""
    with mesh.world.together():
        neurons = _dealt(case, mesh.world)
    scale, sizes = case.grid.scale, np.array([len(neuron.pieces) for neuron in neurons], int)
    owner = np.repeat(np.arange(len(neurons)), sizes)  # of each piece
    count, first = len(owner), mesh.owned

    def joined(name: str, *shape: int) -> np.ndarray:
        return np.concatenate([np.zeros((0, *shape)), *(getattr(each.pieces, name) for each in neurons)])

    region, cell, number, start = np.array([each[:4] for each in neurons], np.int64).reshape(-1, 4)[owner].T
    key, area = KEYS + NEURON * number + np.arange(count) - start, joined("area") * scale**2
    places = np.column_stack([joined("center", 3), joined("distance"), joined("diameter")])
    if case.grid.reservoir:
        lead, side, bath, ties = np.cumsum(sizes) - sizes, owner, None, np.zeros(0)
        nodes = csr_array((0, 0))
        left, taken = mesh.size, np.zeros(len(lead))
    else:
        lead = side = np.arange(count)
        bath, (nodes, ties, wanted) = _tied(case, mesh, neurons)
        left, taken = _shared_out(mesh.size, bath, wanted)
    stop = first + count + len(lead)

    def among(old: np.ndarray, *new: np.ndarray) -> np.ndarray:
        return np.concatenate([old[:first], *new, old[first:]], dtype=old.dtype, casting="unsafe")

    def after(old: np.ndarray, *new: np.ndarray) -> np.ndarray:
        return np.concatenate([old, *new], dtype=old.dtype, casting="unsafe")

    links = [(each.pieces.links(), first + each.first) for each in neurons]
    graph = _widened(mesh.graph, stop - first, [ends + offset for (ends, _), offset in links])
    old, patches = mesh.patches, slice(len(mesh.patches), len(mesh.patches) + count)
    inner, outer = slice(first, first + count), slice(first + count, stop)
    return replace(
        mesh,
        graph=graph,
        key=among(mesh.key, key, key[lead] + OUTER),
        box=among(mesh.box, np.zeros((stop - first, 3))),
        compartment=among(mesh.compartment, region, np.zeros(len(lead))),
        cell=among(mesh.cell, cell, np.zeros(len(lead))),
        solid=among(mesh.solid, np.zeros(stop - first)),
        size=after(left, joined("size") * scale**3, taken),
        primary=after(mesh.primary, np.zeros(stop - first)),
        axis=after(mesh.axis, np.zeros(len(graph.ends) - len(mesh.axis))),
        weight=after(mesh.weight, *(weight * scale for (_, weight), _ in links)),
        patches=Patches(
            key=after(old.key, key),
            inside=after(old.inside, first + np.arange(count)),
            outside=after(old.outside, outer.start + side),
            area=after(old.area, area),
            center=after(old.center, places[:, :3]),
            arc=after(old.arc, places[:, 3]),
            contact=after(old.contact, np.zeros(count)),
        ),
        cables=Cables(
            mesh, neurons, inner, outer, patches, np.vstack([places, places[lead]]), bath, ties, nodes
        ),
    )


def _dealt(case: Case, world: World) -> tuple[Neuron, ...]:
    """This rank's run of the neurons, which has about its share of their pieces."""
    counts = {region: cutting.counts(shape) for region, shape in case.cables.items()}
    for region, count in counts.items():
        if count.sum() > MOST_PIECES:
            raise case.fault(
                f"regions.{case.regions[region].name}.shape.morphology",
                f"would have {count.sum():,} pieces, and the limit is {MOST_PIECES:,}. Check its file's "
                "`unit`, `d_lambda` and `longest`.",
            )
    cells = [(region, cell) for region, shape in case.cables.items() for cell in range(len(shape.poses))]
    work = np.array([counts[region].sum() for region, _ in cells])
    rank = (np.cumsum(work) - work / 2) * world.size // work.sum()
    plain: dict[int, Pieces] = {}
    neurons, first = [], 0
    for number in np.flatnonzero(rank == world.rank).tolist():
        region, cell = cells[number]
        shape = case.cables[region]
        if region not in plain:
            plain[region] = cutting.cut(shape.tree, counts[region])
        pieces, pose = plain[region], shape.poses[cell]
        if not case.grid.reservoir:
            pieces = cutting.refined(shape.tree, pieces, pose, case.grid)
        neurons.append(Neuron(region, cell + 1, number, first, pieces.posed(pose)))
        first += len(pieces)
    return tuple(neurons)


def _widened(graph: Graph, added: int, links: list[np.ndarray]) -> Graph:
    """With more owned volumes, before the ghosts."""
    ends = np.concatenate([graph.ends + added * (graph.ends >= graph.owned), *links], dtype=np.int32)
    neighbours = [
        replace(neighbour, receive=slice(neighbour.receive.start + added, neighbour.receive.stop + added))
        for neighbour in graph.halo.neighbours
    ]
    bounds = (*graph.bounds[:-1], graph.owned + added)
    return Graph(graph.size + added, bounds, ends, Halo(graph.world, neighbours))


def _tied(case: Case, mesh: Mesh, neurons: tuple[Neuron, ...]) -> tuple[Interpolation, sleeves.Ties]:
    """How the sleeves read the bath, and their ties.

    A node whose box holds no bath is left out, and the others make up for it.
    """
    grid, world = case.grid, mesh.world
    ties = [sleeves.ties(neuron.pieces, grid) for neuron in neurons]
    nodes = vstack([csr_array((0, np.prod(grid.shape))), *(each.nodes for each in ties)], format="csr")
    boxes, column = np.unique(nodes.indices.astype(np.int64), return_inverse=True)
    owner = mesh.tiling.owner(np.column_stack(np.unravel_index(boxes, grid.shape, order="F")))
    order = np.argsort(owner, kind="stable")
    weights = csr_array((nodes.data, np.argsort(order)[column], nodes.indptr), (nodes.shape[0], len(boxes)))

    trade = Trade.plan(world, owner[order])
    volumes = _bath_in(mesh, trade.to_owners(boxes[order]))
    weights = weights @ diags_array(trade.from_owners(1.0 * (volumes >= 0)), shape=(len(boxes),) * 2)
    bath, total = Interpolation(trade, weights, volumes.clip(0)), weights.sum(axis=1)
    centres = np.vstack([np.zeros((0, 3)), *(neuron.pieces.center for neuron in neurons)])
    with world.together():
        is_outside = geometry_of(case).compartments_at(centres) == 0 if neurons else np.zeros(0, bool)
    require_bath(case, neurons, is_outside & (total > TOUCHING), world)
    weight = np.concatenate([np.zeros(0), *(each.weight for each in ties)])
    size = np.concatenate([np.zeros(0), *(each.size for each in ties)])
    in_nm = sleeves.Ties(nodes, grid.scale * weight, grid.scale**3 * size)
    return bath.favouring(np.ones(mesh.owned))[0], in_nm


def require_bath(case: Case, neurons: tuple[Neuron, ...], is_wet: np.ndarray, world: World) -> None:
    """Refuse a neuron that has a piece with no bath around it. Collective."""
    with world.together():
        for neuron in neurons:
            for piece in np.flatnonzero(~is_wet[neuron.span])[:1]:
                place = ", ".join(f"{x:.6g}" for x in neuron.pieces.center[piece])
                raise case.fault(
                    f"regions.{case.regions[neuron.region].name}.shape.morphology",
                    f"runs through another cell or a solid at [{place}], but must lie in the bath. Move one.",
                )


def _shared_out(size: np.ndarray, bath: Interpolation, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the grid's volumes and of the sleeves, once these have taken theirs out of those."""
    asked, left = np.zeros(len(size)), size.copy()
    asked[bath.volumes] = bath.spread(wanted)
    granted = np.divide(MOST_TAKEN * size, asked, out=np.ones(len(size)), where=asked > MOST_TAKEN * size)
    left -= asked * granted
    return left, wanted * bath.read(granted)


def _bath_in(mesh: Mesh, boxes: np.ndarray) -> np.ndarray:
    """The largest volume of bath in each of these owned boxes, or -1."""
    bath = np.flatnonzero((mesh.compartment[: mesh.owned] == 0) & ~mesh.solid[: mesh.owned] & (mesh.size > 0))
    number = np.ravel_multi_index(tuple(mesh.box[bath].T), mesh.grid.shape, order="F")
    order = np.lexsort((-mesh.size[bath], number))
    number, bath = np.append(number[order], np.iinfo(np.int64).max), np.append(bath[order], -1)
    place = np.searchsorted(number, boxes)
    return np.where(number[place] == boxes, bath[place], -1)
