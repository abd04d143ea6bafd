"""Orders of convergence on curved membranes and walls, against closed forms.

    python tools/validation/curved.py [circle sphere ball gel rod slit pore] [--levels 4]

circle, sphere and ball are a leaky cell in a uniform field, on a plane, an axisymmetric and a 3D grid. Its
cytosol conducts half as well as the bath, and its membrane about as well as the cytosol across one radius.
The errors are those of the stored voltage of every patch. gel is a round material in that field, which
conducts so many times as well as the bath, or a ring of the poorest; its errors are at the nodes that lie
more than an interval from its edge. rod is a charged cylinder and slit a charged channel, at three tilts,
beside Poisson and Boltzmann's equation solved by SciPy. An order is the slope of a straight line through
the logarithms of all levels. pore is the rectification of conical_nanopore.yaml.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import N_A, e, epsilon_0, k
from scipy.integrate import solve_bvp

import hpcpnp

INPUTS = Path(__file__).resolve().parents[2] / "inputs"
KELVIN, DIFFUSION, SALT = 300.0, 2e-9, 100.0  # K, m^2/s, mol/m^3
THERMAL = k * KELVIN / e
IONS = {"K": {"charge": 1, "diffusion": "2 um^2/ms"}, "Cl": {"charge": -1, "diffusion": "2 um^2/ms"}}
BATH = {"concentrations": {"K": "100 mM", "Cl": "100 mM"}}
SOLID = {"permittivity": 4, "diffusion": 0, "concentrations": {"K": 0, "Cl": 0}}
SIGMA = -0.04  # C/m^2


def solve(case: dict[str, Any], read: Callable[[hpcpnp.Result], Any]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        whole = {"temperature": f"{KELVIN} K", "species": IONS, "plots": False} | case
        return read(hpcpnp.run(whole, out=folder, quiet=True))


def in_a_field(axes: str, count: int) -> tuple[dict[str, float], str, str, dict[str, Any]]:
    """A centre off the nodes, formulas for x and the distance from there in um, and a case with a bath."""
    shifts = zip(axes, (0.31, -0.47, 0.13), strict=False)
    center = {name: 0.0 if name == "r" else shift for name, shift in shifts}
    along, *across = (f"({name} - {shift})" for name, shift in center.items())
    distance = f"sqrt({' + '.join(f'{each}^2' for each in (along, *across))})"
    grid = {name: {"range": [0 if name == "r" else -15, 15], "spacing": 20 / count} for name in axes}
    edges = [f"{name}_{end}" for name in axes for end in ("min", "max") if (name, end) != ("r", "min")]
    case = {
        "model": "electroneutral",
        "grid": {"unit": "um", **grid},
        "regions": {"bath": BATH},
        "boundaries": [{"edge": edges, "ions": "fixed"}],
    }
    return center, along, distance, case


def cell_in_a_field(axes: str, count: int) -> np.ndarray:
    """The RMS and the largest error in mV, with `count` intervals to the cell's diameter of 20 um."""
    radius, field, order = 1e-5, 1e2, 1 if axes == "xy" else 2  # m, V/m; the dipole's power of 1 / distance
    outer = 2 * SALT * DIFFUSION * N_A * e / THERMAL
    inner, leak = outer / 2, outer / 2 / radius
    series = 1 / (1 / inner + 1 / (leak * radius))
    dipole = (outer - series) / (order * outer + series)
    amplitude = 1e3 * field * radius * (1 + dipole) * series / (leak * radius)

    center, along, distance, case = in_a_field(axes, count)
    law = f"{100 * leak / 2e3} mS/cm^2"
    channel = {"ions": {name: {"conductance": law, "reversal": "nernst"} for name in IONS}}
    case["regions"]["cell"] = BATH | {
        "shape": {"sphere" if order == 2 else "circle": {"center": center, "radius": 10}},
        "diffusion": "1 um^2/ms",
        "membrane": {"channels": {"leak": channel}},
    }
    case["boundaries"][0]["potential"] = f"-0.1 * {along} * (1 + {dipole} * (10 / {distance})^{order + 1})"
    patches = solve(case, lambda result: result.membrane("cell"))
    offset = patches["center"] - list(center.values())
    error = patches["voltage"] - amplitude * offset[:, 0] / np.linalg.norm(offset, axis=1)
    return np.array([np.sqrt(np.average(error**2, weights=patches["area"])), np.abs(error).max()])


def gel_in_a_field(axes: str, count: int, contrast: float, hollow: float = 0.0) -> np.ndarray:
    """The errors in mV of a round material, 20 um across, whose middle is bath up to a radius of `hollow`."""
    order, radii, conducts = 1 if axes == "xy" else 2, [hollow, 10.0], [1.0, contrast, 1.0]
    terms = [np.array([1.0, 0.0])]  # in each layer, of distance and of distance^-order, times the cosine
    for radius, within, beyond in zip(radii, conducts, conducts[1:], strict=False):
        sides = [
            [[radius, radius**-order], [s, -s * order * radius ** -(order + 1)]]
            for s in (within, beyond)
            if radius
        ]
        terms.append(np.linalg.solve(sides[1], sides[0] @ terms[-1]) if radius else terms[-1])
    linear, dipole = -0.1 * np.array(terms).T / terms[-1][0]

    center, along, distance, case = in_a_field(axes, count)
    ball = [{"sphere" if order == 2 else "circle": {"center": center, "radius": radius}} for radius in radii]
    gel = {"shape": {"difference": ball[::-1]} if hollow else ball[1], "diffusion": f"{2 * contrast} um^2/ms"}
    case["regions"]["gel"] = gel
    case["boundaries"][0]["potential"] = f"{along} * ({linear[2]} + {dipole[2]} / {distance}^{order + 1})"
    nodes, found = solve(case, lambda r: ([a.nodes for a in r.case.grid.axes], r.field("potential").T))
    offset = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1) - list(center.values())
    away = np.linalg.norm(offset, axis=-1)
    layer = np.searchsorted(radii, away)
    error = found - offset[..., 0] * (linear[layer] + dipole[layer] / away ** (order + 1))
    return norms(error[np.abs(away[..., None] - radii).min(axis=-1) > 20 / count])


def boltzmann(wall: float, far: float, round_: bool) -> Callable[[Any], np.ndarray]:
    """The potential in kT/e, from a charged wall to a place with no field. Lengths are in nm."""
    screening = 2 * SALT * N_A * e / (80 * epsilon_0 * THERMAL) * 1e-18
    slope = -SIGMA / (80 * epsilon_0 * THERMAL) * 1e-9
    x = np.linspace(wall, far, 400)
    found = solve_bvp(
        lambda x, y: [y[1], screening * np.sinh(y[0]) - (y[1] / x if round_ else 0)],
        lambda near, away: [near[1] - slope, away[1]],
        x,
        np.zeros((2, len(x))),
        tol=1e-8,
        max_nodes=100_000,
    )
    return lambda x: found.sol(x)[0]


def charged(shape: dict[str, Any], count: int, half: tuple[float, float], held: list[Any]) -> tuple[Any, ...]:
    """The nodes' coordinates and their potentials in mV, with `count` intervals to 8 nm."""
    grid = {name: {"range": [-end, end], "spacing": 8 / count} for name, end in zip("xy", half, strict=True)}
    solid = SOLID | {"shape": shape, "surface_charge": f"{SIGMA} C/m^2"}
    case = {"grid": {"unit": "nm", **grid}, "regions": {"bath": BATH, "solid": solid}, "boundaries": held}
    return solve(case, lambda r: (*np.meshgrid(*(a.nodes for a in r.case.grid.axes)), r.field("potential")))


def norms(error: np.ndarray) -> np.ndarray:
    return np.array([np.sqrt(np.mean(error**2)), np.abs(error).max()])


def rod(count: int) -> np.ndarray:
    """The errors in mV, at the nodes within 3 nm of a rod of radius 3 nm."""
    held = [{"edge": "all", "potential": "0 mV", "ions": "fixed"}]
    x, y, found = charged({"circle": {"center": [0.13, -0.21], "radius": 3}}, count, (14, 14), held)
    distance = np.hypot(x - 0.13, y + 0.21)
    near = (distance > 3) & (distance < 6)
    return norms(found[near] - 1e3 * THERMAL * boltzmann(3, 30, True)(distance[near]))


def slit(count: int, slope: float) -> np.ndarray:
    """The errors in mV, at the nodes in the middle of a slit that is 4 nm wide."""
    across = f"abs(y - {slope} * x) / {np.hypot(1, slope)}"
    shape = {"implicit": f"max(2 - {across}, abs(x) - 24)"}
    held = [{"edge": ["x_min", "x_max"], "potential": "0 mV", "ions": "fixed"}]
    x, y, found = charged(shape, count, (28, 6 + np.ceil(24 * slope)), held)
    depth = 2 - np.abs(y - slope * x) / np.hypot(1, slope)
    near = (depth >= 0) & (np.abs(x) < 6)
    return norms(found[near] - 1e3 * THERMAL * boltzmann(0, 2, False)(depth[near]))


STUDIES: dict[str, tuple[Callable[[int], np.ndarray], int]] = {
    "circle": (lambda count: cell_in_a_field("xy", count), 16),
    "sphere": (lambda count: cell_in_a_field("zr", count), 16),
    "ball": (lambda count: cell_in_a_field("xyz", count), 6),
    **{f"gel {c:g}": (lambda count, c=c: gel_in_a_field("xy", count, c), 16) for c in (0.01, 0.3, 100)},
    "gel ring": (lambda count: gel_in_a_field("xy", count, 0.01, 9.0), 40),
    "rod": (rod, 16),
    **{f"slit {slope}": (lambda count, slope=slope: slit(count, slope), 8) for slope in (0.0, 0.1, 0.6)},
}


def study(name: str, counts: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The (levels, 2) errors and their two orders."""
    errors = np.array([STUDIES[name][0](count) for count in counts])
    return errors, -np.polyfit(np.log(counts), np.log(errors), 1)[0]


def pore(spacing: float) -> list[float]:
    """The currents in pA at +0.5 and -0.5 V."""
    with tempfile.TemporaryDirectory() as folder:
        settings = [f"h={spacing}", "sweep.U=[500 mV, -500 mV]", "plots=false"]
        return hpcpnp.run(INPUTS / "conical_nanopore.yaml", settings, folder, quiet=True).sweep["I"].tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--levels", type=int, default=4)
    options = parser.parse_args()
    for name, (_, first) in STUDIES.items():
        if not options.names or name.split()[0] in options.names:
            counts = [first * 2**level for level in range(options.levels)]
            errors, orders = study(name, counts)
            for norm, column, order in zip(("RMS", "largest"), errors.T, orders, strict=True):
                print(f"{name:10}{norm:9}" + "".join(f"{x:10.2e}" for x in column) + f"  order {order:.2f}")
    for level in range(options.levels) if not options.names or "pore" in options.names else ():
        on, off = pore(0.5**level)
        print(f"pore, h = {0.5**level:<6g} {on:8.1f} pA {off:8.1f} pA   ratio {-on / off:.4f}", flush=True)


if __name__ == "__main__":
    main()
