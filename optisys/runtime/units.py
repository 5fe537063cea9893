"""Numbers with units: reading them into SI, and writing them for people."""

import copy
import functools
import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from optisys.runtime.errors import ArgumentError

Dimension = frozenset[tuple[str, float]]
"""Base units with their exponents. The radian counts as one, so that an angle cannot pass for a ratio."""

NO_DIMENSION: Dimension = frozenset()
DIMENSIONS: dict[str, tuple[Dimension, str]] = {
    "length": (frozenset({("meter", 1.0)}), "'5 mm'"),
    "angle": (frozenset({("radian", 1.0)}), "'12 deg'"),
    "power": (frozenset({("kilogram", 1.0), ("meter", 2.0), ("second", -3.0)}), "'10 mW'"),
    "irradiance": (frozenset({("kilogram", 1.0), ("second", -3.0)}), "'1 W/m^2'"),
    "time": (frozenset({("second", 1.0)}), "'10 ms'"),
    "frequency": (frozenset({("second", -1.0)}), "'80 MHz'"),
    "speed": (frozenset({("meter", 1.0), ("second", -1.0)}), "'650 m/s'"),
    "mass": (frozenset({("kilogram", 1.0)}), "'88 u'"),
    "plain number": (NO_DIMENSION, "0.5"),
}

SYMBOLS = {
    DIMENSIONS[kind][0]: unit
    for kind, unit in (("length", "m"), ("angle", "rad"), ("power", "W"), ("time", "s"), ("frequency", "Hz"))
}

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?"
_WORD = r"[^\W\d_]{1,24}(?:\^\d)?"
UNIT = rf"(?:{_WORD}(?:/m{{1,2}}2|/[cuµ]m2|/{_WORD})?|°|%)"
_QUANTITY = re.compile(rf"\s*([-+]?{NUMBER})\s*({UNIT})?\s*")
_UNITS = "Units are case-sensitive, and linear: m, rad, W, s, Hz and eV with any prefix, in, deg, arcsec or %"
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}


@dataclass(frozen=True)
class Measure:
    """An SI value (a number or a tensor) that remembers its dimension. A bare number has none, and fits any."""

    value: Any
    dimension: Dimension = NO_DIMENSION

    def as_kind(self, kind: str) -> Any:
        """Return the value, if it can be a `kind`: one of the keys of `DIMENSIONS`."""
        dimension, example = DIMENSIONS[kind]
        if self.dimension not in (dimension, NO_DIMENSION):
            is_far_field = (kind, self.dimension) == ("length", DIMENSIONS["angle"][0])
            hint = ". In a far field, multiply it by the focal length, as in '0.1 arcsec * 2 m'" * is_far_field
            raise ArgumentError(f"expected {_article(kind)}, such as {example}, but got {self.kind}{hint}")
        return self.value

    @property
    def kind(self) -> str:
        """The dimension in words."""
        for name, (dimension, _) in DIMENSIONS.items():
            if dimension == self.dimension:
                return _article(name)
        return "a value in " + " ".join(f"{unit}^{power:g}" for unit, power in sorted(self.dimension))

    def __reduce__(self) -> Any:
        """Pickle as the text that stands for it, or else as the bare value."""
        unit = SYMBOLS.get(self.dimension)
        return copy.copy, (f"{self.value!r} {unit}" if unit and type(self.value) is float else self.value,)


def is_measure(text: str) -> bool:
    """Whether `text` has the form of a number, with or without a unit."""
    return _QUANTITY.fullmatch(text.replace("−", "-")) is not None


def is_per_cent(value: Any) -> bool:
    """Whether a value is text such as "5 %"."""
    return isinstance(value, str) and is_measure(value) and value.rstrip().endswith(("%", "percent"))


def read_measure(text: str) -> Measure:
    """Read a number with an optional unit, such as "7.5um", to the nearest float in SI."""
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    if match is None:
        hint = " Write the decimal mark as a point." if re.search(r"\d,\d", text) else ""
        raise ArgumentError(f"cannot read {text[:60]!r} as a number with a unit, such as '5 mm'.{hint}")
    number, unit = match.groups()
    scale, dimension = _read_unit(unit) if unit else (Decimal(1), NO_DIMENSION)
    return Measure(float(Decimal(number) * scale), dimension)


def format_si(value: float, unit: str = "m", digits: int = 4) -> str:
    """Format a value in the SI `unit` with a suitable prefix, from pico to tera, to `digits` significant figures.

    Example:
        >>> osy.plugin.format_si(7.5e-6), osy.plugin.format_si(0.01234, "W", digits=2)
        ('7.5 µm', '12 mW')
    """
    if value == 0 or not math.isfinite(value):
        return f"{value:g} {unit}"
    rounded = float(f"{value:.{digits}g}")
    scale, name = prefixed_unit(rounded, unit)
    return f"{rounded / scale:.{max(digits, 3)}g} {name}"


def prefixed_unit(value: float, unit: str = "m") -> tuple[float, str]:
    """Return the size and the name of the prefixed unit that suits a non-zero value."""
    exponent = min(max(3 * math.floor(math.log10(abs(value)) / 3), -12), 12)
    return 10.0**exponent, _PREFIXES[exponent] + unit


def _article(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


@functools.lru_cache(maxsize=256)
def _read_unit(unit: str) -> tuple[Decimal, Dimension]:
    import pint

    registry = _registry()
    try:
        base = registry.Quantity(
            Decimal(1), {"°": "degree", "%": "percent"}.get(unit, unit.replace("m2", "m^2"))
        ).to_base_units()
    except (pint.PintError, ValueError, TypeError, ArithmeticError):
        hint = "Write a phase as an angle: a quarter wave is 90 deg" if unit.lower().startswith("wave") else _UNITS
        raise ArgumentError(f"unknown unit '{unit}'. {hint}") from None
    return Decimal(base.magnitude), frozenset((name, float(power)) for name, power in base.unit_items())


@functools.cache
def _registry() -> Any:
    import pint

    # Decimal arithmetic makes "500 nm" the very same float as 500e-9.
    return pint.UnitRegistry(non_int_type=Decimal)
