"""Units as people type them. Importing pint to read them would add a tenth to the time of a small run."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from hpcpnp.formulas.faults import brief, unknown

Dimension = tuple[float, ...]  # the powers of m, s, V, A, mol and K
PLAIN: Dimension = (0.0,) * 6

AVOGADRO = 6.02214076e23
ZERO_CELSIUS = 273.15  # K
HUGE = 1e100  # no value may reach it, so that a product of three is still finite
HUGE_UNIT = 1e90  # which leaves room for the number before it
ROUNDING = 1e-12  # relative: more than the arithmetic and the conversions in a case can add up to
TYPED = 1e-6  # relative: how far a number that was typed to a few digits may be from what it means
LONGEST_NUMBER, LONGEST_UNIT = 100, 60  # characters; patterns are not tried on longer text
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
POWER = r"\^ ?(?:-?[0-9]|\(-?[0-9]\))"

PREFIXES = {"": 1.0, "atto a": 1e-18, "femto f": 1e-15, "pico p": 1e-12, "nano n": 1e-9, "micro u": 1e-6}
PREFIXES |= {"milli m": 1e-3, "centi c": 1e-2, "deci d": 1e-1}
PREFIXES |= {"kilo k": 1e3, "mega M": 1e6, "giga G": 1e9, "tera T": 1e12}
NAMES = {  # the size in SI units, then the `Dimension`
    "meter metre m": (1.0, 1, 0, 0, 0, 0, 0),
    "micron": (1e-6, 1, 0, 0, 0, 0, 0),
    "angstrom Å": (1e-10, 1, 0, 0, 0, 0, 0),
    "liter litre L l": (1e-3, 3, 0, 0, 0, 0, 0),
    "second sec s": (1.0, 0, 1, 0, 0, 0, 0),
    "minute min": (60.0, 0, 1, 0, 0, 0, 0),
    "hour hr h": (3600.0, 0, 1, 0, 0, 0, 0),
    "day": (86400.0, 0, 1, 0, 0, 0, 0),
    "hertz Hz": (1.0, 0, -1, 0, 0, 0, 0),
    "volt V": (1.0, 0, 0, 1, 0, 0, 0),
    "ampere amp A": (1.0, 0, 0, 0, 1, 0, 0),
    "coulomb C": (1.0, 0, 1, 0, 1, 0, 0),
    "elementary_charge e": (1.602176634e-19, 0, 1, 0, 1, 0, 0),
    "siemens mho S": (1.0, 0, 0, -1, 1, 0, 0),
    "ohm Ohm": (1.0, 0, 0, 1, -1, 0, 0),
    "farad F": (1.0, 0, 1, -1, 1, 0, 0),
    "mole mol": (1.0, 0, 0, 0, 0, 1, 0),
    "ion molecule": (1 / AVOGADRO, 0, 0, 0, 0, 1, 0),
    "molar M": (1e3, -3, 0, 0, 0, 1, 0),
    "kelvin K": (1.0, 0, 0, 0, 0, 0, 1),
    "percent": (0.01, *PLAIN),
    "radian rad": (1.0, *PLAIN),
    "degree deg": (math.pi / 180, *PLAIN),
}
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

    def times(self, other: "Unit", power: int = 1) -> "Unit":
        powers = tuple(a + power * b for a, b in zip(self.dimension, other.dimension, strict=True))
        return Unit(self.size * other.size**power, powers)


ONE = Unit(1.0, PLAIN)
_NAMED = {
    name: Unit(size, tuple(powers)) for names, (size, *powers) in NAMES.items() for name in names.split()
}


def plain_text(text: str) -> str:
    """Undoes a word processor's minus signs, spaces and superscripts."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda match: "^" + match[0].translate(_SUPERSCRIPTS), text)
    return " ".join(text.translate(_TYPOGRAPHY).split())


def tidy(number: float) -> float:
    """Drops the rounding of a conversion, so that 0.1 M is exactly 100 mM."""
    return float(f"{number:.15g}")


def _word(word: str) -> Unit:
    """A name, with any prefix. One of several letters may be in the plural."""
    for ending in ("", "s") if word.endswith("s") else ("",):
        for prefixes, factor in PREFIXES.items():
            for prefix in prefixes.split(" "):
                name = word.removeprefix(prefix).removesuffix(ending)
                if prefix + name + ending == word and name in _NAMED and len(name) > len(ending):
                    return Unit(factor, PLAIN).times(_NAMED[name])
    raise ValueError(unknown("unit", word, COMMON.split()))


def _product(tokens: list[str]) -> Unit:
    """Takes factors off the end of the list, up to a closing bracket. A space multiplies, as `*` does."""
    unit = _factor(tokens)
    while tokens and tokens[-1] != ")":
        operator = tokens.pop() if tokens[-1] in "*/" else "*"
        unit = unit.times(_factor(tokens), -1 if operator == "/" else 1)
    return unit


def _factor(tokens: list[str]) -> Unit:
    unit = _atom(tokens)
    while tokens and tokens[-1][0] in "&^":
        mark = tokens.pop()
        unit = unit.times(_atom(tokens)) if mark == "&" else ONE.times(unit, int(mark.strip("^ ()")))
    return unit


def _atom(tokens: list[str]) -> Unit:
    if (token := tokens.pop()) == "(":
        unit = _product(tokens)
        tokens.pop()
        return unit
    if token[0] in "*/)^":
        raise LookupError(token)
    return ONE if token == "1" else _word(token)


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit:
    spelled = plain_text(text).replace("**", "^").replace("μ", "u").replace("Ω", "Ohm")
    spelled = re.sub(r"\bper\b", "/", spelled.replace("%", "percent").replace("°", "deg"))
    spelled = re.sub(r"(?<=[A-Za-z])(-?[0-9])\b", r"^\1", spelled)
    spelled = re.sub(r"^/", "1/", spelled)
    words = re.sub(rf"^1 ?(/|$)|(?<=[\w)]) ?{POWER}(?! ?[\^0-9])", " ", spelled)
    unreadable = ValueError(f"cannot read the unit '{brief(text)}'. Write it like mS/cm^2.")
    if len(text) > LONGEST_UNIT or not re.fullmatch(r"[A-Za-zÅ_*/() ]*", words):
        raise unreadable
    spelled = re.sub(r"(?<=[\w)])\(", "&(", spelled.replace("//", "/"))  # 1/M(s) divides by both
    tokens = re.findall(rf"{POWER}|\w+|\S", spelled or "1")[::-1]
    try:
        size, dimension = _product(tokens)
    except (LookupError, ArithmeticError):
        raise unreadable from None
    if tokens:
        raise unreadable
    if not 1 / HUGE_UNIT < size < HUGE_UNIT:
        raise ValueError(f"the unit '{text}' is too large or too small. Use a simpler one.")
    return Unit(tidy(size), dimension)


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
