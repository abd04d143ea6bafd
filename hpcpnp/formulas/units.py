"""Units as people type them, read by pint from a registry small enough to build at once."""

import math
import re
from functools import cache, lru_cache
from typing import Any, NamedTuple

from hpcpnp.formulas.faults import brief, unknown

Dimension = tuple[float, ...]  # the powers of m, s, V, A, mol and K
BASES = ("length", "time", "voltage", "current", "substance", "temperature")
PLAIN: Dimension = (0.0,) * len(BASES)

AVOGADRO = 6.02214076e23
ZERO_CELSIUS = 273.15  # K
HUGE = 1e100  # no value may reach it, so that a product of three is still finite
HUGE_UNIT = 1e90  # which leaves room for the number before it
ROUNDING = 1e-12  # relative: more than the arithmetic and the conversions in a case can add up to
TYPED = 1e-6  # relative: how far a number that was typed to a few digits may be from what it means
LONGEST_NUMBER, LONGEST_UNIT = 100, 60  # characters; patterns are not tried on longer text
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

DEFINITIONS = f"""
atto- = 1e-18 = a-
femto- = 1e-15 = f-
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
deci- = 1e-1 = d-
kilo- = 1e3 = k-
mega- = 1e6 = M-
giga- = 1e9 = G-
tera- = 1e12 = T-
meter = [length] = m = metre
second = [time] = s = sec
volt = [voltage] = V
ampere = [current] = A = amp
mole = [substance] = mol
kelvin = [temperature] = K
micron = 1e-6 * meter
angstrom = 1e-10 * meter = Å
minute = 60 * second = min
hour = 3600 * second = h = hr
day = 24 * hour
hertz = 1 / second = Hz
liter = 1e-3 * meter ** 3 = L = l = litre
molar = mole / liter = M
ion = mole / {AVOGADRO} = _ = molecule
coulomb = ampere * second = C
elementary_charge = 1.602176634e-19 * coulomb = e
siemens = ampere / volt = S = mho
ohm = volt / ampere = Ohm
farad = coulomb / volt = F
percent = 0.01
radian = 1 = rad
degree = {math.pi / 180} = deg
"""
COMMON = "nm um mm cm m ns us ms s min h mV V nM uM mM M pA nA uA pS nS uS mS pF uF kOhm MOhm GOhm Hz K degC"
CELSIUS = re.compile(r"(?:°|º|deg|degrees?)[ _]?(?:C|[Cc]elsius)|[Cc]elsius")

_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2011": "-", "×": "*", "·": "*", "⋅": "*", "\u00b5": "μ"}
    | {"≤": "<=", "≥": ">=", "℃": "°C", "\u2126": "Ω", "\u212b": "Å", "\u212a": "K", "\u200b": ""}
)


class Unit(NamedTuple):
    size: float  # in SI units
    dimension: Dimension


def plain_text(text: str) -> str:
    """Undoes a word processor's minus signs, spaces and superscripts."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda match: "^" + match[0].translate(_SUPERSCRIPTS), text)
    return " ".join(text.translate(_TYPOGRAPHY).split())


def tidy(number: float) -> float:
    """Drops the rounding of a conversion, so that 0.1 M is exactly 100 mM."""
    return float(f"{number:.15g}")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(DEFINITIONS.splitlines())


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit:
    spelled = plain_text(text).replace("**", "^").replace("μ", "u").replace("Ω", "Ohm")
    spelled = re.sub(r"\bper\b", "/", spelled.replace("%", "percent").replace("°", "deg"))
    spelled = re.sub(r"(?<=[A-Za-z])(-?[0-9])\b", r"^\1", spelled)
    spelled = re.sub(r"^/", "1/", spelled)
    # Pint would work out any arithmetic, so it sees only names and small powers.
    words = re.sub(r"^1 ?(/|$)|(?<=[\w)]) ?\^ ?(-?[0-9]|\(-?[0-9]\))(?! ?[\^0-9])", " ", spelled)
    if len(text) > LONGEST_UNIT or not re.fullmatch(r"[A-Za-zÅ_*/() ]*", words):
        raise ValueError(f"cannot read the unit '{brief(text)}'. Write it like mS/cm^2.")
    registry = _registry()
    for word in re.findall(r"\w+", words):
        if not registry.parse_unit_name(word):
            raise ValueError(unknown("unit", word, COMMON.split()))
    try:
        size, root = registry.get_root_units(registry.parse_units(spelled))
    except Exception:  # pint's tokenizer and evaluator raise many types
        raise ValueError(f"cannot read the unit '{brief(text)}'. Write it like mS/cm^2.") from None
    if not 1 / HUGE_UNIT < size < HUGE_UNIT:
        raise ValueError(f"the unit '{text}' is too large or too small. Use a simpler one.")
    return Unit(tidy(size), tuple(float(root.dimensionality[f"[{base}]"]) for base in BASES))


def is_unit(text: str) -> bool:
    try:
        parse_unit(text)
    except ValueError:
        return False
    return True


def split_quantity(value: object) -> tuple[float, str] | None:
    """The number and the unit of a value such as `-40mV`, or None if it is anything else."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    match = re.fullmatch(rf"([-+]?) ?({NUMBER}) ?(.*)", plain_text(str(value)))
    if match and (is_unit(match[3]) or CELSIUS.fullmatch(match[3])):
        return float(match[1] + match[2]), match[3]
    return None


def in_si(number: float, unit: str) -> Unit:
    if CELSIUS.fullmatch(unit):
        return Unit(tidy(number + ZERO_CELSIUS), parse_unit("K").dimension)
    size, dimension = parse_unit(unit)
    return Unit(number * size, dimension)


def convert(number: float, unit: str, target: str) -> float:
    if unit == target:
        return number
    value, zero = in_si(number, unit), in_si(0.0, target)
    if value.dimension != zero.dimension:
        raise ValueError(
            f"'{number:g} {unit}' cannot be given in {target or 'plain numbers'}. Mend its unit."
        )
    return tidy((value.size - zero.size) / tidy(in_si(1.0, target).size - zero.size))
