import numpy as np
import pytest
from mesh.small_cases import DEPTH, SCALE, box, case_of, cell, even, graded, grid_of, material, read

from hpcpnp.case.geometry import Beyond, Edge, Ellipsoid
from hpcpnp.case.model import Probe
from hpcpnp.mesh.build import build_mesh
from hpcpnp.mesh.medium import build_medium
from hpcpnp.mesh.sample import at_point, compartment_at, contains, crossing, on_membrane, slope_at

pytestmark = pytest.mark.mpi


def ball(dimension, intervals=12):
    grid = grid_of(
        **dict(zip("xyz"[:dimension], (graded(intervals), even(intervals), even(intervals)), strict=False))
    )
    return case_of(grid, cell("cell", Ellipsoid((5.1,) * dimension, (3.0,) * dimension)))


def directions(dimension, count=12):
    found = np.random.default_rng(0).normal(size=(count, dimension))
    return found / np.linalg.norm(found, axis=1)[:, None]


def flux_through(case, mesh, field, values=1.0, **probe):
    """Of the flux that is the gradient of a field at the nodes."""
    links, area = crossing(case, mesh, Probe("flux", "flux", "", 1.0, **probe))
    lower, upper = (field(*(SCALE * mesh.position(ends).T)) for ends in mesh.graph.ends.T)
    return read(mesh, links, values * mesh.weight * (upper - lower)), area


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_linear_field_is_read_exactly_on_both_sides_of_a_membrane(world, dimension):
    mesh, slope = build_mesh(ball(dimension), world), np.array([1.0, -2.0, 0.5])[:dimension]
    values = mesh.position(np.s_[: mesh.owned]) @ slope + 100 * mesh.compartment[: mesh.owned]
    for direction in directions(dimension):
        for radius, region in ((1.0, 1), (2.9, 1), (3.0, 1), (3.0, 0), (4.5, 0)):
            point = tuple(5.1 + radius * direction)
            weights = at_point(mesh, point, region)
            assert read(mesh, weights, values) == pytest.approx(point @ slope + 100 * region)
            assert world.sum(np.abs(weights.weight).sum()) < 2.5
            assert read(mesh, slope_at(mesh, point, 0, region), values) == pytest.approx(1 / SCALE)


@pytest.mark.parametrize("x", [0.0, 0.1, 3.3, 10.0])
def test_the_slope_of_a_parabola_is_exact_up_to_the_wall(world, x):
    mesh = build_mesh(case_of(grid_of(x=graded(), y=even(3))), world)
    values = np.prod(mesh.position(np.s_[: mesh.owned]) ** [2, 1], axis=1)
    assert read(mesh, slope_at(mesh, (x, 4.0), 0, 0), values) == pytest.approx(8 * x / SCALE)


def test_nothing_is_selected_where_nothing_is(world):
    case = ball(2)
    mesh = build_mesh(case, world)
    outside = Probe("flux", "flux", "", 1.0, axis=0, section=((11, 11), (0, 10)))
    for selection in (
        at_point(mesh, (0.1, 0.1), 1),
        at_point(mesh, (-1.0, 5.0), 0),
        slope_at(mesh, (5.0, 5.0), 1, 0),
        on_membrane(mesh, np.zeros(len(mesh.patches), bool), (5.0, 8.0)),
        crossing(case, mesh, outside)[0],
    ):
        assert len(selection.index) == len(selection.weight) == 0


def test_a_cell_beyond_the_grid_is_read_from_anywhere(world):
    grid = grid_of(x=even(), y=even())
    case = case_of(grid, cell("cone", Beyond((Edge(1, True, box(grid, x=(2, 8)).ranges),))))
    mesh = build_mesh(case, world)
    for point in ((4.3, 10.0), (4.3, 9.7), (0.0, 0.0)):
        assert read(mesh, at_point(mesh, point, 1), 7.0 * mesh.compartment) == pytest.approx(7)
    assert [contains(case, 1, point) for point in ((4, 10), (9, 10), (4, 9))] == [True, False, False]


def test_a_membrane_belongs_to_both_sides():
    case = ball(2)
    points = [(5, 5), (5.1, 8.1), (7.22, 7.22), (0, 10), (0, 10.1)]
    assert [contains(case, 1, point) for point in points] == [True, True, True, False, False]
    assert [contains(case, 0, point) for point in points] == [False, True, True, True, False]
    assert [compartment_at(case, point) for point in ((5, 5), (5, 8.2))] == [1, 0]


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_place_on_a_curved_membrane_is_found(world, dimension):
    mesh = build_mesh(ball(dimension, 20), world)
    for point in 5.1 + 3 * directions(dimension):
        weights = on_membrane(mesh, np.ones(len(mesh.patches), bool), tuple(point))
        assert world.sum(weights.weight.sum()) == pytest.approx(1)
        assert read(mesh, weights, mesh.patches.center) == pytest.approx(point, abs=0.05)  # a box is 0.5


def test_a_flat_membrane_is_interpolated_on_long_boxes(world):
    grid = grid_of(z=even(8, 0, 8000), r=even(8, 0, 1))
    mesh = build_mesh(case_of(grid, cell("axon", box(grid, r=(0, 0.5)))), world)
    for z in (1000.0, 3300.0, 4500.0):
        weights = on_membrane(mesh, np.ones(len(mesh.patches), bool), (z, 0.2))
        assert read(mesh, weights, mesh.patches.center) == pytest.approx([z, 0.5])


@pytest.mark.parametrize("x", [0.0, 3.0, 4.5, 6.21, 10.0])
def test_a_uniform_flux_through_a_window(world, x):
    case = case_of(grid_of(x=even(), y=graded(5), z=even(4)))
    section = ((x, x), (1.3, 7.1), (2.0, np.inf))
    flux, area = flux_through(
        case, build_mesh(case, world), lambda x, y, z: 3 * x + y, axis=0, section=section
    )
    assert area == pytest.approx(5.8 * 8 * SCALE**2)
    assert flux == pytest.approx(3 * area)


@pytest.mark.parametrize("r", [0.2, 4.0, 5.3])
def test_a_radial_flux_obeys_gauss(world, r):
    case = case_of(grid_of(z=even(), r=even()))
    flux, area = flux_through(
        case, build_mesh(case, world), lambda z, r: r**2, axis=1, section=((1.2, 5), (r, r))
    )
    assert area == pytest.approx(2 * np.pi * r * 3.8 * SCALE**2)
    assert flux == pytest.approx(2 * r * SCALE * area)


@pytest.mark.parametrize(
    "probe", [{"section": ((5, 5), (0, 4.2))}, {"section": ((5, 5), (0, 10)), "region": 1}]
)
def test_a_section_takes_only_the_cell_that_it_spans(world, probe):
    grid = grid_of(z=even(), r=even())
    case = case_of(grid, cell("axon", box(grid, r=(0, 4.2))))
    mesh = build_mesh(case, world)
    values = np.where(mesh.compartment[mesh.graph.ends[:, 0]], 1.0, 50.0)
    flux, area = flux_through(case, mesh, lambda z, r: z, values, axis=0, **probe)
    assert flux == pytest.approx(area) and area == pytest.approx(np.pi * (4.2 * SCALE) ** 2)


@pytest.mark.parametrize(
    "probe",
    [{"at": (5, 4), "to": (5, 6.2)}, {"at": (5, 0), "to": (5, 10), "region": 2}],
)
def test_a_line_as_wide_as_a_pore_takes_all_its_flux(world, probe):
    grid = grid_of(x=even(), y=even())
    wall = material("wall", box(grid, x=(3, 7)), diffusion=(0.0,) * 3)
    case = case_of(grid, wall, material("pore", box(grid, x=(3, 7), y=(4, 6.2)), diffusion=(1.0,) * 3))
    mesh = build_mesh(case, world)
    medium = build_medium(case, mesh)
    flux, area = flux_through(case, mesh, lambda x, y: x, medium.table[medium.kind, 0], **probe)
    assert flux == pytest.approx(area) and area == pytest.approx(2.2 * SCALE * DEPTH)


@pytest.mark.parametrize("to", [(8.4, 7.7), (2.2, 9.0), (2.2, 0.3), (6.0, 3.1), (0.4, 3.1), (0.1, 0.2)])
def test_a_line_counts_to_its_right(world, to):
    case = case_of(grid_of(x=graded(), y=even()))
    flux, area = flux_through(case, build_mesh(case, world), lambda x, y: 3 * x + 5 * y, at=(2.2, 3.1), to=to)
    dx, dy = np.subtract(to, (2.2, 3.1)) * SCALE
    assert flux == pytest.approx((3 * dy - 5 * dx) * DEPTH)
    assert area == pytest.approx(np.hypot(dx, dy) * DEPTH)


def test_a_cone_passes_what_its_base_does(world):
    case = case_of(grid_of(z=even(), r=graded()))
    flux, area = flux_through(case, build_mesh(case, world), lambda z, r: z, at=(1.0, 0.0), to=(5.0, 3.0))
    assert flux == pytest.approx(np.pi * (3 * SCALE) ** 2)
    assert area == pytest.approx(np.pi * 3 * 5 * SCALE**2)
