import numpy as np
import pytest
from runs import run, triad
from systems import noise, scale_of, system_of
from tissues import tissue_case

from hpcpnp.linear import multigrid
from hpcpnp.linear.coarsen import coarsen
from hpcpnp.linear.direct import Direct
from hpcpnp.linear.krylov import Krylov
from hpcpnp.linear.lines import plan_merge
from hpcpnp.physics.state import Stage
from hpcpnp.stepping.start import fresh_start

AXON = ("axon", "grid.z.intervals=256")


def linearised(system, rate):
    state = fresh_start(system, layers=False)
    system.pin(state, 0.5)
    residual = system.evaluate(state, Stage(0.5, rate, state.copy()), linearise=True)
    solver = Krylov(system.layout(), system.matrix)
    solver.prepare(system.low_rank())
    return solver, residual, scale_of(system, state)


@pytest.mark.parametrize(
    ("case", "rate"),
    [(("triad_fine", *triad(40, 60)), rate) for rate in (0, 1e7)] + [(AXON, rate) for rate in (1, 1e3, 1e6)],
)
def test_multigrid_agrees_with_a_direct_solve(case, rate):
    system = system_of(*case)
    solver, residual, scale = linearised(system, rate)
    assert len(solver.multigrid.levels) > 1
    direct, exact = Direct(system.matrix), system.matrix.vector()
    direct.prepare()
    direct.cycle(exact, residual)
    solution = solver.solve(residual, scale, lambda size: 1e-6)
    assert np.linalg.norm((solution.x - exact) / scale) < 1e-5 * np.linalg.norm(exact / scale)
    assert solution.iterations <= 12


FLAT_BOXES = """
model: pnp
temperature: 298 K
grid: {unit: nm, x: {range: [0, 40], intervals: 64}, y: {range: [0, 4000], intervals: 64}}
species: {K: {charge: 1, diffusion: 1.96 um^2/ms}, Cl: {charge: -1, diffusion: 2.03 um^2/ms}}
regions:
  bath: {concentrations: {K: 50 mM, Cl: 50 mM}}
  plate:
    shape: {box: {x: [20.05, 20.25], y: [1000, 3000]}}
    permittivity: 3
    diffusion: 0
    concentrations: {K: 0, Cl: 0}
boundaries:
  - {edge: y_min, potential: 50 mV, ions: fixed}
  - {edge: y_max, potential: 0 mV, ions: fixed}
"""


def test_volumes_that_lie_on_no_line_are_solved_too():
    system = system_of(FLAT_BOXES)
    solver, b, scale = linearised(system, 100.0)
    assert solver.multigrid.lined
    exact = system.with_ghosts(scale * noise(system))
    system.matrix.multiply(exact, b)
    solution = solver.solve(b, scale, lambda size: 1e-6)
    assert np.abs((solution.x - exact) / scale).max() < 1e-4 * np.abs(exact / scale).max()


@pytest.mark.mpi
@pytest.mark.parametrize("size", [(75, 112), (150, 225), (300, 450)])
def test_iterations_grow_with_neither_the_grid_nor_the_ranks(world, size):
    system = system_of("triad_fine", *triad(*size), world=world)
    solver, b, scale = linearised(system, 0.0)
    assert solver.solve(b, scale, lambda size: 1e-4).iterations <= 5

    smooth = np.cos(system.mesh.position(slice(system.owned)) / 90).prod(axis=1, keepdims=True)
    exact = system.with_ghosts(scale * (noise(system) + smooth * ~system.dirichlet))
    system.matrix.multiply(exact, b)
    solution = solver.solve(b, scale, lambda size: 1e-4)
    error, size = (np.sum((v[: system.owned] / scale) ** 2) for v in (solution.x - exact, exact))
    assert solution.iterations <= 8
    assert world.sum(error) < 1e-3**2 * world.sum(size)


@pytest.mark.parametrize("case", ["axon", "axon_pnp"])
def test_flat_boxes_are_solved_along_lines_in_place_of_many_levels(case):
    solver, residual, scale = linearised(system_of(case, "grid.z.intervals=64"), 50.0)
    assert len(solver.multigrid.levels) == 2
    assert solver.solve(residual, scale, lambda size: 1e-4).iterations <= 2


@pytest.mark.parametrize(("rate", "across"), [(1e2, False), (1e9, True)])
def test_the_sides_of_a_membrane_are_solved_together_only_when_it_is_strong(rate, across):
    solver, residual, scale = linearised(system_of("four_axons"), rate)
    smoother = solver.multigrid.smoother
    assert (smoother.sweep is not smoother.apart) == across
    assert solver.solve(residual, scale, lambda size: 1e-4).iterations <= 7


def test_specks_in_contact_do_not_join_into_long_chains():
    random = np.random.default_rng(3)
    stack = np.kron(random.integers(0, 6, (5, 5, 5)), np.ones((4, 4, 4), int))
    specks = random.random(stack.shape) < 0.3
    stack[specks] = random.integers(0, 6, specks.sum())
    case = tissue_case({"file": stack, "voxel": [25, 25, 70]}, (500, 500, 1400), 1)
    for axis, count in zip("xyz", (5, 6, 4), strict=True):
        case["grid"][axis]["intervals"] = count
    solver, b, scale = linearised(system := system_of(case), 500.0)
    system.matrix.multiply(scale * noise(system), b)
    assert solver.solve(b, scale, lambda size: 1e-3).iterations <= 12


def test_a_clamped_cell_does_not_clog_the_coarse_levels():
    system = system_of("patch", *triad(150, 225))
    assert Krylov(system.layout(), system.matrix).coarsest.graph.owned < 400


RING = """
temperature: 310 K
grid: {unit: nm, x: {range: [-20, 20], intervals: 30}, y: {range: [-20, 20], intervals: 30}}
species:
  K: {charge: 1, diffusion: 2 um^2/ms}
  Cl: {charge: -1, diffusion: 2 um^2/ms}
regions:
  bath: {concentrations: {K: 100 mM, Cl: 100 mM}}
  ring: {shape: {implicit: "abs(hypot(x, y) - 6) - 2"}, smoothing: 0.3, diffusion: 0, permittivity: 2}
boundaries:
  - {edge: x_min, potential: 0 mV, ions: fixed}
  - {edge: x_max, potential: 10 mV, ions: fixed}
run: {until: steady}
probes:
  inside: {potential: bath, at: [0, 0]}
"""


@pytest.mark.mpi
@pytest.mark.parametrize("model", ["pnp", "electroneutral"])
def test_coarse_levels_keep_a_lipid_that_fills_no_volume(shared_path, model):
    assert run(RING, shared_path, f"model={model}").probes["inside"] == pytest.approx(5, abs=1e-5)


@pytest.mark.mpi
def test_no_coarse_box_spans_a_tile_border(world):
    system = system_of("triad_fine", *triad(70, 106), world=world)
    layout, dirichlet = system.layout(), np.zeros_like(system.dirichlet)
    for _ in range(4):
        merge = plan_merge(layout.widths, layout.borders, layout.target)
        layout, _ = coarsen(layout, merge, dirichlet[: layout.graph.owned], np.zeros(0, int))
    boxes = [set(map(tuple, own)) for own in world.share(layout.box[: layout.graph.owned].tolist())]
    assert sum(map(len, boxes)) == len(set.union(*boxes)) < 100


@pytest.mark.mpi
def test_a_long_axon_is_solved_as_a_cable_on_a_few_ranks(world):
    solver, residual, scale = linearised(system_of("axon", "grid.z.intervals=2048", world=world), 100.0)
    assert len(solver.multigrid.levels) == 2
    assert solver.solve(residual, scale, lambda size: 1e-4).iterations <= 2


def test_coarse_lines_that_run_along_a_membrane_keep_every_rung(monkeypatch):
    monkeypatch.setattr(multigrid, "SLENDER", 0)
    solver, residual, scale = linearised(system_of("axon", "grid.z.intervals=2048"), 100.0)
    assert solver.solve(residual, scale, lambda size: 1e-4).iterations <= 5
