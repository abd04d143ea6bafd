import numpy as np
import pytest
from runs import triad
from systems import noise, scale_of, system_of

from hpcpnp.linear.low_rank import actuate
from hpcpnp.physics import transport
from hpcpnp.physics.state import Stage
from hpcpnp.stepping.start import fresh_start


@pytest.mark.mpi
@pytest.mark.parametrize("rate", [0.0, 1e4])
@pytest.mark.parametrize(
    "case",
    [
        ("triad_fine", *triad(30, 45)),
        ("triad_fine", *triad(30, 45), "solver.flux=central"),
        ("patch", *triad(12, 9)),
        ("axon", "grid.z.intervals=24", "grid.r.intervals=5"),
        ("circle", "grid.x.intervals=11", "grid.y.intervals=14"),
    ],
    ids=" ".join,
)
def test_the_jacobian_matches_differences(world, case, rate):
    system = system_of(*case, world=world)
    state = fresh_start(system, layers=False)
    stage, scale = Stage(0.5, rate, state.copy()), scale_of(system, state)
    state.u[:] += system.with_ghosts(0.3 * scale * np.roll(noise(system), 1, axis=1))
    system.evaluate(state, stage, linearise=True)
    system.matrix.prepare()

    for unknown in np.eye(scale.shape[1]):
        step, product = system.with_ghosts(1e-5 * scale * noise(system) * unknown), system.matrix.vector()
        system.matrix.multiply(step, product)
        up, down = (system.evaluate(state._replace(u=state.u + d), stage).copy() for d in (step, -step))
        difference, product = (up - down)[: system.owned] / 2, product[: system.owned]
        size = world.max(np.abs(difference).max(axis=0))
        rounding = 1e-14 * world.max(np.abs(up[: system.owned]).max(axis=0))
        assert (np.abs(product - difference) <= 1e-5 * size + rounding).all()


SCHEME = """channels={pore: {ions: {K: {diffusion: 1 um^2/ms * Na_out / 100 mM}}, states: [C, O], open: O,
  reactions: {C <-> O: {forward: exp(v / 30), backward: K_in / 70 mM}}}}"""


@pytest.mark.mpi
@pytest.mark.parametrize("rate", [0.0, 30.0])
@pytest.mark.parametrize("setting", ["edge=0", "edge=0.3", "calibration=running", SCHEME], ids=range(4))
def test_the_jacobian_of_a_gated_material_matches_differences(world, setting, rate):
    """Only the far points that it reads are moved, so all that changes in the lipid comes by its gates."""
    coarse = "grid.x.smallest=0.25", "grid.x.growth=1.4", "probes=null"
    system = system_of("single_membrane", *coarse, setting, world=world)
    distance = np.abs(system.case.grid.axes[0].nodes[system.mesh.box[: system.owned, 0]])
    near, far = distance < 5, distance[:, None] > 10
    state = fresh_start(system, layers=False)
    stage, scale = Stage(0.5, rate, state.copy()), scale_of(system, state)
    state.u[:] += system.with_ghosts(0.3 * scale * np.roll(noise(system), 1, axis=1) * far)
    system.evaluate(state, stage, linearise=True)
    low_rank = system.low_rank()

    step, product = system.with_ghosts(1e-4 * scale * noise(system) * far), system.matrix.vector()
    product[:] = 0.0
    actuate(low_rank.actuators, low_rank.drive(step), product)
    up, down = (system.evaluate(state._replace(u=state.u + d), stage).copy() for d in (step, -step))
    difference, product = (up - down)[: system.owned][near] / 2, product[: system.owned][near]
    size = world.max(np.abs(difference).max(initial=0.0))
    assert size > 0 and (np.abs(product - difference) <= 1e-6 * size).all()


RING = (
    *("edge=0", "grid=null"),
    "grid={unit: nm, x: {range: [-30, 30], intervals: 20}, y: {range: [-30, 30], intervals: 20}}",
    "regions.cytosol.shape={box: null, circle: {center: [0.1, 0.2], radius: 15}}",
    "regions.lipid.shape={box: null, difference: [{circle: {center: [0.1, 0.2], radius: 17.5}},"
    " {circle: {center: [0.1, 0.2], radius: 12.5}}]}",
    *(f"regions.lipid.gating.{each}" for each in ("thickness=5 nm", "inside=[0, 0]", "outside=[-25, 0]")),
)


@pytest.mark.parametrize("opening", [0.0, 1e-3, 1e6, 1e7])
@pytest.mark.parametrize("settings", [["edge=0"], ["edge=0.3"], RING], ids=["flat", "shifted", "ring"])
def test_the_slope_of_a_gated_link_matches_differences(settings, opening):
    """With a layer of water in series, the link at the lipid's face saturates as it opens."""
    gated = system_of("single_membrane", "grid.x.smallest=0.25", "probes=null", *settings).gated.gated
    extra, step = np.full((1, 3), opening), 1e-4 * opening or 1e-9
    low, high = (np.maximum(extra + d, 0.0) for d in (-step, step))
    difference = (gated.diffusion(high) - gated.diffusion(low)) / (high - low)
    rounding = 1e-15 * gated.diffusion(high) / step
    assert (difference > 1e6 * rounding).any()
    assert (np.abs(gated.slope(extra, 0) - difference) <= 1e-6 * np.abs(difference) + rounding).all()


@pytest.mark.parametrize("steepness", [1e-9, 0.05, 3.0, 400.0])
def test_the_fluxes_match_a_naive_sum(steepness):
    system = system_of("triad_fine", *triad(20, 30))
    links, u = system.links, system.initial * (1 + 0.3 * noise(system))
    u[:, -1] = steepness * noise(system)[:, 0]
    flux = transport.unit_fluxes(links, u, np.arange(len(links.ends))) * links.table[links.kind, :-1]
    naive, residual = np.zeros_like(u[:, :-1]), np.zeros_like(u)
    np.add.at(naive, links.ends[:, 0], flux)
    np.add.at(naive, links.ends[:, 1], -flux)
    transport.add_fluxes(links, u, residual, system.matrix.links)
    assert (np.abs(residual[:, :-1] - naive) <= 1e-13 * np.abs(flux).max(axis=0)).all()
