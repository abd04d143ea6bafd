import pint
import pytest

from hpcpnp.formulas.units import is_unit, parse_unit

PINT = pint.UnitRegistry()
BASES = "m", "s", "V", "A", "mol", "K"


@pytest.mark.parametrize(
    "text",
    [
        "1",
        "mS/cm^2",
        "uF cm^-2",
        "mol/m^2 s",
        "1/(M s)",
        "1/M(s)",
        "(um/ms)^2",
        "nm^(-3)",
        "millimolar",
        "mV/min",
    ]
    + [
        "microns per second",
        "kiloohms*cm",
        "fL/hr",
        "e/nm**2",
        "percent",
        "deg",
        "pmol/cm^2/s",
        "kHz/K",
        "mmol/l",
    ],
)
def test_units_agree_with_pint(text):
    size, powers = parse_unit(text)
    in_si = " * ".join(f"{base}**{power}" for base, power in zip(BASES, powers, strict=True))
    assert size == pytest.approx(PINT.Quantity(1.0, text).to(in_si).magnitude, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    "text", ["m/", "(m", "m)", "*m", "m**", "()", "m^2^2", "2 m", "Ms s s^", "mss", "Vs"]
)
def test_what_is_no_unit(text):
    assert not is_unit(text)
