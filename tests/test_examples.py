"""The quick examples against closed forms, and against a separate serial solver on the same grids."""

import pytest
from runs import run, triad

CASES = {
    "dark triad": (
        ("triad_fine", *triad(150, 225), "U_HC=-40mV"),
        {
            "I_Ca": (-63.315, 0.3),
            "V_m": (7.155, 0.05),
            "phi_cleft": (-45.166, 0.05),
            "Ca_cleft": (0.6348, 0.005),
        },
    ),
    "light triad": (
        ("triad_fine", *triad(150, 225)),
        {
            "I_Ca": (-76.131, 0.3),
            "V_m": (12.597, 0.05),
            "phi_cleft": (-50.614, 0.05),
            "Ca_cleft": (0.3157, 0.005),
        },
    ),
    "cleft": (("cleft",), {"I_Ca": (-75.14, 0.8), "V_m": (-14.28, 0.5)}),
    "double layer": (("double_layer",), {"phi": (27.926, 0.03), "Cl_wall": (4901.7, 1)}),
    "closed box": (
        ("closed_box",),
        {"phi": (29.007, 0.03), "Cl_wall": (1143.9, 1), "Na_middle": (61.749, 0.05)},
    ),
    "donnan": (("donnan",), {"phi": (-7.042, 0.01), "K": (195.24, 0.1), "Na": (20.0, 0.02)}),
    "salt step": (("salt_step",), {"Na": (35.965, 0.05), "phi": (-5.691, 0.01)}),
    "neutral salt step": (
        ("salt_step", "model=electroneutral"),
        {"Na": (35.965, 0.05), "phi": (-5.691, 0.01)},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_example(name, tmp_path):
    (case, *settings), expected = CASES[name]
    probes = run(case, tmp_path, *settings).probes
    for probe, (value, tolerance) in expected.items():
        assert probes[probe] == pytest.approx(value, abs=tolerance)
