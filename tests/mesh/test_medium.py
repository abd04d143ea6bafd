from dataclasses import replace

import numpy as np
import pytest
from mesh.small_cases import DEPTH, SCALE, box, case_of, cell, even, graded, grid_of, material, water
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hpcpnp.case.geometry import Beyond, Combined, Edge, Ellipsoid, Implicit
from hpcpnp.case.membrane import Channel, Gating, Pore
from hpcpnp.decomp import World
from hpcpnp.errors import InputError
from hpcpnp.formulas.expression import Expression
from hpcpnp.mesh.build import build_mesh
from hpcpnp.mesh.medium import build_medium, region_volumes

pytestmark = pytest.mark.mpi

CHARGES = np.array([1, -1, -1])
LIPID = {"diffusion": (0.0, 0.0, 0.0), "permittivity": 2.0}
GROWN = 1e-7  # shapes are grown by this share of a box
GRIDS = {
    "line": grid_of(x=graded()),
    "plane": grid_of(x=even(), y=graded(7)),
    "space": grid_of(x=graded(), y=even(4), z=even(5)),
    "round": grid_of(z=even(), r=graded(6)),
}


def gating_of(species):
    pores = tuple(Pore(s, Expression.of(1)) for s in species)
    return Gating(
        (0.0,),
        (1.0,),
        (Channel("pore", "", (), None, Expression.of(1), pores, None, None, None),),
        None,
        "start",
    )


def build(case, world):
    mesh = build_mesh(case, world)
    return mesh, build_medium(case, mesh)


def conductance(mesh, values, axis=0):
    """Between the grid's ends along an axis, if each plane of nodes is at one potential."""
    lower = mesh.graph.ends[:, 0]
    mine = (mesh.axis == axis) & (lower < mesh.owned)
    planes = np.bincount(mesh.box[lower[mine], axis], (mesh.weight * values)[mine], mesh.grid.shape[axis] - 1)
    planes = mesh.world.sum(planes.astype(float))
    return 1 / np.sum(1 / planes) if planes.all() else 0.0


def relative(mesh, values, axis=0):
    return conductance(mesh, values, axis) / conductance(mesh, 1.0, axis)


def net_charge(mesh, medium):
    return ((medium.accessible * medium.concentrations) @ CHARGES + medium.fixed_charge) / mesh.size


def slab(grid, low, high):
    return box(grid, **{grid.names[0]: (low, high)})


def test_compartments_have_their_own_values_and_a_row_each(world):
    grid = GRIDS["plane"]
    inner = cell("cell", Ellipsoid((5, 5), (3, 3)), fixed_charge=-40, potential=-70.0, permittivity=40.0)
    outer = cell(
        "far", Beyond((Edge(0, True, box(grid).ranges),)), concentrations=(7, None, 0), potential=5.0
    )
    mesh, medium = build(case_of(grid, inner, outer), world)
    region = mesh.compartment[: mesh.owned]
    assert np.array_equal(medium.concentrations[:, :2], np.array([[100, 100], [100, 60], [7, 7]])[region])
    assert np.array_equal(medium.potential, np.array([0, -70, 5])[region])
    assert np.array_equal(medium.accessible, np.outer(mesh.size, [1, 1, 0]))
    assert np.array_equal(medium.material, region)
    assert np.array_equal(medium.table[medium.kind, 3] == 40, mesh.compartment[mesh.graph.ends[:, 0]] == 1)
    assert len(medium.table) == 3 and medium.gated is None


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("ends", [(3.0, 6.0), (2.5, 4.5), (3.13, 7.77), (4.1, 4.2)])
def test_a_slab_adds_in_series_and_by_volume(world, name, ends):
    grid, share = GRIDS[name], (ends[1] - ends[0]) / 10
    given = {"diffusion": (0.1, 0.0, None), "partition": (0.5, 0.5, None), "permittivity": 2.0}
    case = case_of(grid, material("slab", slab(grid, *ends), (20, None, None), **given))
    mesh, medium = build(case, world)
    sodium, chloride, _, permittivity = (relative(mesh, column) for column in medium.table[medium.kind].T)
    assert sodium == pytest.approx(1 / (share / 0.05 + (1 - share) / 2), rel=1e-11)
    assert permittivity == pytest.approx(1 / (share / 2 + (1 - share) / 80), rel=1e-11)
    assert chloride == 0
    whole = world.sum(mesh.size.sum())
    amount = world.sum(medium.accessible[:, 0] @ medium.concentrations[:, 0])
    assert amount / whole == pytest.approx(10 * share + 100 * (1 - share), rel=GROWN)
    assert world.sum(region_volumes(case, mesh, 1).weight.sum()) / whole == pytest.approx(share, abs=GROWN)
    assert net_charge(mesh, medium) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("name", "share"), [("plane", 0.24), ("round", (3.7**2 - 1.3**2) / 100)])
def test_a_stripe_adds_in_parallel(world, name, share):
    grid = GRIDS[name]
    mesh, medium = build(
        case_of(grid, material("rod", box(grid, y=(1.3, 3.7), r=(1.3, 3.7)), **LIPID)), world
    )
    assert relative(mesh, medium.table[medium.kind, 3]) == pytest.approx(80 - 78 * share, rel=GROWN)


def test_a_sheath_has_the_coaxial_capacitance(world):
    grid = grid_of(r=even(18, 1, 10))
    mesh, medium = build(case_of(grid, material("sheath", box(grid, r=(3.05, 3.2)), permittivity=0.1)), world)
    resistance = np.log(3.2 / 3.05) * (1 / 0.1 - 1 / 80) + np.log(10) / 80
    assert conductance(mesh, medium.table[medium.kind, 3]) == pytest.approx(
        2 * np.pi * DEPTH / resistance, 5e-3
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_ball_has_its_volume(world, dimension):
    grid = grid_of(**dict.fromkeys("xyz"[:dimension], even(16)))
    square = " + ".join(f"({name} - 5.1)^2" for name in grid.names)
    case = case_of(grid, material("ball", Implicit(Expression.parse(f"{square} - 9", grid.names))))
    size = world.sum(region_volumes(case, build_mesh(case, world), 1).weight.sum()) / SCALE**dimension
    assert size == pytest.approx(9 * np.pi * DEPTH if dimension == 2 else 36 * np.pi, rel=3e-3)


def test_a_smoothed_edge_is_a_tanh_and_a_smoothed_lipid_still_blocks(world):
    grid = grid_of(x=even(400))
    mesh, medium = build(case_of(grid, material("lipid", slab(grid, 3, 7), smoothing=0.4, **LIPID)), world)
    x = mesh.position(mesh.graph.ends[:, 0])[:, 0] + 0.0125
    fill = (1 + np.tanh((2 - np.abs(x - 5)) / 0.4)) / 2
    assert medium.table[medium.kind, 3] == pytest.approx(80 - 78 * fill, abs=0.05)
    assert conductance(mesh, medium.table[medium.kind, 0]) == 0


@pytest.mark.parametrize("smoothing", [0.0, 0.2])
def test_the_edges_of_lipid_and_gold_start_neutral_with_undiluted_ions(world, smoothing):
    grid = GRIDS["plane"]
    lipid = material("lipid", slab(grid, 1.2, 4.3), (0, None, None), smoothing=smoothing, **LIPID)
    metal = {"partition": (0.0, 0.0, 1.0), "neutral": "fixed_charge", "smoothing": smoothing}
    gold = material("gold", Ellipsoid((7.5, 5), (1.9, 3)), (None, None, 9.8e4), **metal)
    mesh, medium = build(case_of(grid, lipid, gold), world)
    assert net_charge(mesh, medium) == pytest.approx(0, abs=1e-9)
    assert medium.concentrations[medium.accessible[:, 2] > 0, 2] == pytest.approx(9.8e4)
    conducting = mesh.graph.ends[medium.table[medium.kind, 0] > 0]
    assert medium.concentrations[conducting[conducting < mesh.owned], 0] == pytest.approx(100)


def test_ions_frozen_in_a_lipid_add_nothing_to_the_water_beside_it(world):
    grid = grid_of(x=even())
    mesh, medium = build(
        case_of(grid, material("lipid", slab(grid, 3, 6.8), (7, None, None), **LIPID)), world
    )
    wet = ~mesh.solid[: mesh.owned]
    assert world.sum(medium.accessible[wet, 0].sum()) == pytest.approx(6.2 * SCALE * DEPTH**2)
    assert medium.concentrations[:, 0] == pytest.approx(np.where(wet, 100, 7))
    assert medium.accessible[~wet, 0] == pytest.approx(mesh.size[~wet])


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_lipid_shell_leaves_two_pools_and_no_pockets(dimension):
    grid = grid_of(**dict.fromkeys("xyz"[:dimension], even(14)))
    square = " + ".join(f"({name} - 5.1)^2" for name in grid.names)
    shell = Implicit(Expression.parse(f"abs(sqrt({square}) - 3) - 0.7", grid.names))
    mesh, medium = build(case_of(grid, material("shell", shell, **LIPID)), World())
    ends = mesh.graph.ends[medium.table[medium.kind, 0] > 0]
    pool = connected_components(coo_array((np.ones(len(ends)), ends.T), (mesh.owned,) * 2), directed=False)[1]
    water = medium.fractions.filled(0) > 0
    assert len(np.unique(pool[water])) == 2
    assert np.array_equal(medium.zone == 0, water)


def test_later_regions_lie_on_top_and_materials_inherit(world):
    grid = grid_of(x=even())
    regions = (
        material("under", slab(grid, 0, 10), (50, None, None), permittivity=10.0),
        cell("cell", slab(grid, 6.2, 10), concentrations=(30, None, 0)),
        material("gel", slab(grid, 3.5, 8.5), fixed_charge=-20),
    )
    mesh, medium = build(case_of(grid, *regions), world)
    x, inside = mesh.position(np.s_[: mesh.owned])[:, 0], mesh.compartment[: mesh.owned] == 2
    gel = (x > 3.5) & (x < 8.5)
    assert medium.concentrations[:, 1] == pytest.approx(np.where(inside, 30, 50) - 20 * gel)
    assert np.array_equal(medium.material, np.where(gel, 3, np.where(inside, 2, 1)))
    assert medium.table[medium.kind, 3] == pytest.approx(
        np.where(mesh.compartment[mesh.graph.ends[:, 0]], 80, 10)
    )


def test_a_plug_seals_its_cell_and_no_link_leads_where_there_is_no_room(world):
    grid, tube = grid_of(x=even(), y=even()), Ellipsoid((5, 5), (4.3, 2.4), 0.4)
    plug = material("plug", Combined("intersection", (tube, slab(grid, 3.2, 6.6))), partition=(0.0, 0.0, 0.0))
    mesh, medium = build(case_of(grid, cell("cell", tube), plug), world)
    ends, conducts = mesh.graph.ends, medium.table[medium.kind, 0] > 0
    assert (medium.accessible[ends[conducts][ends[conducts] < mesh.owned], 0] > 0).all()
    assert not conducts[(mesh.compartment[ends[:, 0]] == 1) & (mesh.box[ends[:, 0], 0] == 5)].any()
    assert conducts[(mesh.compartment[ends[:, 0]] == 0) & ~mesh.solid[ends].any(axis=1)].all()


def test_formulas_need_only_make_sense_within_their_region(world):
    grid = grid_of(x=even())
    mesh, medium = build(
        case_of(grid, cell("cell", slab(grid, 0, 4.8), concentrations=("sqrt(4.8 - x)", None, 0))), world
    )
    x, inside = mesh.position(np.s_[: mesh.owned])[:, 0], mesh.compartment[: mesh.owned] == 1
    assert medium.concentrations[inside, 1] ** 2 == pytest.approx(np.maximum(4.8 - x[inside], 0), abs=1e-3)


@pytest.mark.parametrize(
    ("region", "model", "message"),
    [
        (
            {"concentrations": ("9.5 - x", None, None)},
            "pnp",
            r"gel.concentrations.Na: .* -0.5 mM at x = 10 um",
        ),
        ({"fixed_charge": -150, "neutral": 1}, "pnp", r"gel.concentrations.Cl: .* -50 mM"),
        ({"fixed_charge": -150}, "electroneutral", "gel: no concentration of Cl"),
        ({"fixed_charge": 5, "neutral": 2}, "pnp", "no concentration of e"),
        ({"shape": Ellipsoid((20,), (3,))}, "pnp", "gel.shape: this material covers no part"),
    ],
)
def test_mistakes_are_raised_on_every_rank(world, region, model, message):
    grid = grid_of(x=even())
    with pytest.raises(InputError, match=message):
        build(case_of(grid, material("gel", **{"shape": slab(grid, 8, 10)} | region), model=model), world)


def test_a_strongly_charged_material_may_start_unscreened_under_pnp(world):
    grid = grid_of(x=even())
    mesh, medium = build(case_of(grid, material("gel", slab(grid, 7.5, 10), fixed_charge=-150)), world)
    assert net_charge(mesh, medium) == pytest.approx(np.where(medium.material == 1, -50, 0))


@pytest.mark.parametrize("smoothing", [0.0, 0.3])
def test_opening_gates_is_like_setting_the_diffusion(world, smoothing):
    grid, extra = grid_of(x=even(20), y=even(20)), np.array([[0.3, 0.0, 0.1], [1e-7, 0.2, 0.0]])

    def regions(raised, gatings):
        wall, pore = ({"smoothing": smoothing, "gating": gating} for gating in gatings)
        return (
            material("wall", slab(grid, 2.1, 6.9), diffusion=tuple(raised[0]), partition=(0.5,) * 3, **wall),
            material("pore", Ellipsoid((5, 5), (3, 1.3)), diffusion=tuple(raised[1]), **pore),
            material("plug", box(grid, y=(9.1, 10)), diffusion=(0.7, None, None)),
        )

    _, medium = build(case_of(grid, *regions(0 * extra, [gating_of([0, 2]), gating_of([0, 1])])), world)
    _, direct = build(case_of(grid, *regions(extra, [None, None])), world)
    gated, table = medium.gated, medium.table.copy()
    assert gated.regions == (1, 2)
    assert gated.diffusion(0 * extra) == pytest.approx(table[gated.rows, :3], rel=1e-11, abs=0)
    table[gated.rows, :3] = gated.diffusion(extra)
    assert table[medium.kind] == pytest.approx(direct.table[direct.kind], rel=1e-10, abs=0)


def test_a_slab_needs_few_rows_however_wide_the_grid(world):
    grid = grid_of(x=even(30), y=graded(70))
    _, medium = build(
        case_of(grid, material("wall", slab(grid, 3.1, 6.05), gating=gating_of([0, 1]), **LIPID)), world
    )
    assert len(medium.table) < 12


def test_every_tiling_gives_the_same_values(world):
    grid = grid_of(x=graded(14), y=even(12))
    blob = material("blob", Ellipsoid((4, 5), (3, 2), 0.3), ("10 + x", None, None), smoothing=0.2, **LIPID)
    case = case_of(grid, cell("cell", Ellipsoid((6, 6), (3, 3))), blob, bath=replace(water(), potential=3.0))
    (mesh, medium), (whole, expected) = build(case, world), build(case, World())
    volume = {key: k for k, key in enumerate(whole.key.tolist())}
    same = [volume[key] for key in mesh.key[: mesh.owned].tolist()]
    for name in ("concentrations", "potential", "accessible", "fixed_charge", "material"):
        assert getattr(medium, name) == pytest.approx(getattr(expected, name)[same], rel=1e-13)
    rows = dict(zip(map(tuple, whole.key[whole.graph.ends]), expected.table[expected.kind], strict=True))
    assert np.array_equal(
        medium.table[medium.kind], [rows[tuple(ends)] for ends in mesh.key[mesh.graph.ends]]
    )
