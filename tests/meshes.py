"""Cases that have only a geometry, and their meshes on any tiling, in one process."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hpcpnp.case.geometry import Axis, Edge, Grid
from hpcpnp.case.membrane import Membrane
from hpcpnp.case.model import Case, Plots, Region, Run, Solver
from hpcpnp.decomp import World
from hpcpnp.errors import InputError
from hpcpnp.mesh.build import build_mesh

ALL = (-np.inf, np.inf)


def grid_of(scale=1.0, depth=1.0, **axes):
    """Each axis is (low, high, intervals) or an array of nodes."""
    nodes = {k: np.linspace(*v[:2], v[2] + 1) if isinstance(v, tuple) else v for k, v in axes.items()}
    return Grid(tuple(Axis(name, x) for name, x in nodes.items()), "nm", scale, depth)


def edge_of(grid, name, **ranges):
    axis, end = name.split("_")
    return Edge(grid.names.index(axis), end == "max", tuple(ranges.get(n, ALL) for n in grid.names))


def case_of(grid, *cells, snap=False):
    def region(name, shape, membrane):
        return Region(name, shape, (), 0.0, None, None, 80.0, (), (), membrane=membrane)

    def fault(key, message):
        return InputError(f"{key}: {message}")

    regions = [region("bath", None, None)]
    regions += [region(f"cell{k + 1}", shape, Membrane(1.0, ())) for k, shape in enumerate(cells)]
    parts = dict.fromkeys(
        ("species", "boundaries", "reactions", "circuit", "electrodes", "probes", "warnings"), ()
    )
    return Case(
        name="shapes", title="", model="pnp", temperature=310.0, relaxation=0.0, grid=grid,
        regions=tuple(regions), run=Run(None), solver=Solver(snap=snap), checkpoint_every=None, sweep=None,
        plots=Plots(), document={}, fault=fault, **parts,
    )  # fmt: skip


def mesh_of(grid, *cells):
    case = case_of(grid, *cells)
    return case, build_mesh(case, World())


class Threads(World):
    """A rank of a world of threads that take turns, since prepared polygons are for one thread at a time."""

    def __init__(self, rank, size, board, barrier, turn):
        super().__init__()
        self.rank, self.size, self.board, self.meet, self.turn = rank, size, board, barrier, turn

    def share(self, value):
        self.turn.release()
        try:
            self.board[self.rank] = value
            self.meet.wait()
            values = list(self.board)
            self.meet.wait()
        finally:
            self.turn.acquire()
        return values

    def max(self, values):
        return np.max(self.share(values), axis=0)


def tiles_of(case, tiling):
    size = int(np.prod(tiling.counts))
    board, barrier, turn = [None] * size, threading.Barrier(size, timeout=60), threading.Lock()

    def build(rank):
        with turn:
            return build_mesh(case, Threads(rank, size, board, barrier, turn), tiling)

    with ThreadPoolExecutor(size) as pool:
        return list(pool.map(build, range(size)))


def size_of(mesh, compartment):
    return mesh.size[mesh.compartment[: mesh.owned] == compartment].sum()


def area_of(mesh, inside, outside=0):
    patches = mesh.patches
    between = (mesh.compartment[patches.inside] == inside) & (mesh.compartment[patches.outside] == outside)
    return patches.area[between].sum()
