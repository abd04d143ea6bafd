"""Contacts and electrodes that lie within a box of a neuron."""

import numpy as np
import pytest
from neurons import EARTHED, SHAPE, TISSUE, solved

pytestmark = pytest.mark.mpi

FAR = 8000  # um
ALIKE = {f"species.{name}.diffusion": "2 um^2/ms" for name in ("Na", "K", "Cl")}  # so no junction potential


def graded(spacing, around, growth=2):
    axes = zip("xyz", spacing, around, strict=True)
    grid = {a: {"range": [-FAR, FAR], "fine": [fine], "smallest": h, "growth": growth} for a, h, fine in axes}
    return {"grid": {"unit": "um", **grid}} | TISSUE | EARTHED | ALIKE


def test_a_contact_reads_the_field_of_line_sources():
    """The ball and the stick pass 100 pA as cable theory has it. Plain interpolation errs by up to 30%."""
    points = np.array([[1.5, 100, 0], [0, 60, 4], [6, 150, 6], [12, 0, 3], [0, 215, 0], [30, 100, 0]])
    probe = {"probes.c": {"potential": "bath", "at": points.tolist(), "unit": "uV"}, "run.until": "steady"}
    result = solved(graded((20, 25, 16), ([-47, 53], [-47, 253], [-43, 37]), 1.5) | probe)
    y, constant = np.r_[0, np.arange(0.05, 200, 0.1)], np.sqrt(1e11 * 2 / 4e6)
    leak = np.r_[400 * np.pi, 0.2 * np.pi * np.cosh((200 - y[1:]) / constant) / np.cosh(200 / constant)]
    distance = np.linalg.norm(points[:, None] - np.outer(y + 10 * (y > 0), [0, 1, 0]), axis=2)
    exact = 300 / (4 * np.pi) * ((1 / distance) @ leak / leak.sum() - 0.874 / FAR)  # less the earthed cube's
    assert [result.probes[f"c_{k + 1}"] for k in range(len(points))] == pytest.approx(exact, rel=0.03)


def test_an_electrode_stimulates_on_a_coarse_grid_as_on_a_fine_one():
    at = [8, 100, 2]
    stimulus = {
        "electrodes.pipette": {"region": "bath", "where": None, "at": at, "carrier": "Cl"},
        "circuit.stimulus.current": "-1 uA",
        "probes.V.at": [0, 100, 0],
        "run.until": "0.05 ms",
        f"{SHAPE}.longest": 4,
    }
    coarse, fine = (
        solved(graded([h] * 3, [[x - 2.3 * h, x + 2.7 * h] for x in at]) | stimulus).probes["V"] + 65
        for h in (20, 4)
    )
    assert fine > 15 and coarse == pytest.approx(fine, rel=0.05)
