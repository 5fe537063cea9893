"""The pillars that `optisys atoms` is asked for, read from its flags."""

import cmath
import math
import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optisys.arguments.indices import refractive_index
from optisys.arguments.quantities import to_wavelength
from optisys.numerics.coupled_waves import Pillar
from optisys.runtime.errors import ArgumentError, ResourceError, suggest
from optisys.runtime.limits import SWEEP_POINTS
from optisys.runtime.units import NUMBER, format_si, read_measure

Row = tuple[int, ...]
"""A position along each size, then along any angles of incidence, and last along the wavelengths."""

_SIZES = {"round": ("diameter",), "rectangle": ("width", "length")}
_COMPLEX = re.compile(rf"({NUMBER})([-+]{NUMBER})[ij]")


@dataclass(frozen=True)
class AtomLibrary:
    """Pillars of one height on one square lattice, for each combination of sizes and wavelength. Lengths are in metres.

    Attributes:
        sizes: ascending values of the `diameter`; or of the `width`, along x, and the `length`, along y.
        pillar, substrate, surrounding: the refractive indices, [wavelength].
        angles: of incidence in air, in rad and in the x-z plane, if any were asked for.
        flags: those that it was read from, as a shell takes them.
    """

    period: float
    height: float
    sizes: dict[str, NDArray[np.float64]]
    wavelengths: NDArray[np.float64]
    pillar: NDArray[Any]
    substrate: NDArray[np.float64]
    surrounding: NDArray[np.float64]
    flags: str
    angles: NDArray[np.float64] | None = None

    @property
    def axes(self) -> dict[str, NDArray[np.float64]]:
        return (
            self.sizes | ({} if self.angles is None else {"incidence": self.angles}) | {"wavelength": self.wavelengths}
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def entries(self) -> tuple[str, ...]:
        """The Jones matrix's diagonal. A round pillar at normal incidence has one value, which needs no name."""
        return ("",) if "diameter" in self.sizes and self.angles is None else ("xx", "yy")

    def pillars(self, row: Row) -> list[tuple[Pillar, bool]]:
        """Return each entry's cell, and whether its light is s. At normal incidence yy is the turned cell's xx."""
        sizes = [float(axis[number]) for axis, number in zip(self.sizes.values(), row, strict=False)]
        light = [part[row[-1]].item() for part in (self.wavelengths, self.pillar, self.substrate, self.surrounding)]
        sine = 0.0 if self.angles is None else math.sin(self.angles[row[-2]])
        second = (sizes[0], sizes[-1], True) if sine else (sizes[-1], sizes[0], False)
        return [
            (Pillar("diameter" in self.sizes, x, y, self.height, self.period, *light, sine), is_s)  # type: ignore[call-arg]
            for x, y, is_s in [(sizes[0], sizes[-1], False), second][: len(self.entries)]
        ]

    def describe(self, row: Row) -> str:
        """Name a row by its sizes and its wavelength."""
        places = zip(self.axes.items(), row, strict=False)
        return ", ".join(f"{name} {text_of(name, axis[number])}" for (name, axis), number in places)


def text_of(axis: str, value: float) -> str:
    """Write a value along one of a library's axes, with its unit."""
    return f"{math.degrees(value):.6g}°" if axis == "incidence" else format_si(value)


def read_library(**flags: str | None) -> AtomLibrary:
    """Read and check the texts of the flags, each by its name without the dashes. One that is not given is None."""
    texts = {name: text.strip() for name, text in flags.items() if text is not None}
    names = _size_names(texts)

    def read(name: str, reader: Callable[..., Any], *arguments: Any) -> Any:
        with _naming(name):
            return reader(texts[name], *arguments)

    period, height = read("period", _positive_length), read("height", _positive_length)
    sizes = {name: read(name, _sizes, period) for name in names}
    wavelengths = read("wavelength", _values, _wavelength)
    angles = read("incidence", _values, _angle) if "incidence" in texts else None
    _require_few(len(wavelengths) * (1 if angles is None else len(angles)) * math.prod(map(len, sizes.values())))
    pillar = read("pillar", _indices, wavelengths)
    substrate, surrounding = (read(name, _real_indices, wavelengths) for name in ("substrate", "surrounding"))
    given = " ".join(f"--{name} {shlex.quote(' '.join(text.split()))}" for name, text in texts.items())
    return AtomLibrary(period, height, sizes, wavelengths, pillar, substrate, surrounding, given, angles)


@contextmanager
def _naming(flag: str) -> Iterator[None]:
    try:
        yield
    except ArgumentError as error:
        raise ArgumentError(f"--{flag}: {error}") from None


def _size_names(texts: dict[str, str]) -> tuple[str, ...]:
    given = tuple(name for names in _SIZES.values() for name in names if name in texts)
    shape = texts.get("shape", "round" if "diameter" in given or not given else "rectangle").lower()
    if shape not in _SIZES:
        raise ArgumentError(f"--shape: unknown shape '{shape}'. {suggest(shape, _SIZES)}")
    if given != _SIZES[shape]:
        raise ArgumentError(
            "give round pillars a --diameter alone, as in --diameter 100nm:300nm:21, and rectangles a --width and a "
            "--length"
        )
    return given


def _length(text: str) -> float:
    measure = read_measure(text)
    if measure.value and not measure.dimension:
        raise ArgumentError(f"'{text.strip()}' has no unit. Give each length one, as in 400nm or 0.4um")
    length = float(measure.as_kind("length"))
    if not 0 <= length < math.inf:
        raise ArgumentError(f"a length cannot be negative or infinite, but got '{text.strip()}'")
    return length


def _positive_length(text: str) -> float:
    if not (length := _length(text)):
        raise ArgumentError("expected a length above zero")
    return length


def _angle(text: str) -> float:
    measure = read_measure(text)
    if (measure.value and not measure.dimension) or not 0 <= (angle := float(measure.as_kind("angle"))) < math.pi / 2:
        raise ArgumentError(f"expected angles from 0 to below 90deg, each with its unit, but got '{text.strip()}'")
    return angle


def _wavelength(text: str) -> float:
    return float(to_wavelength(read_measure(text)))


def _values(text: str, reader: Callable[[str], float]) -> NDArray[np.float64]:
    """Read `start:stop:count`, or values with commas between them, into ascending order."""
    if ":" in text:
        *ends, count = text.split(":")
        if len(ends) != 2 or not count.strip().isdecimal() or not float(count):
            raise ArgumentError(f"a range is start:stop:count, as in 100nm:300nm:21, but got '{text}'")
        _require_few(float(count))
        values = list(np.linspace(reader(ends[0]), reader(ends[1]), int(count)))
    else:
        values = list(map(reader, text.split(",")))
    return np.unique([float(f"{value:.10g}") for value in values])  # the digits that the file keeps


def _sizes(text: str, period: float) -> NDArray[np.float64]:
    sizes = _values(text, _length)
    if len(sizes) < 2:
        raise ArgumentError("a table needs two sizes or more, as in 100nm,120nm or 100nm:300nm:21")
    if sizes[-1] > period * (1 + 1e-9):
        raise ArgumentError(
            f"a pillar of {format_si(sizes[-1])} does not fit in the period of {format_si(period)}. Check their units"
        )
    return sizes


def _require_few(rows: float) -> None:
    if rows > SWEEP_POINTS:
        raise ResourceError(f"a table of {rows:.0f} rows is past the limit of {SWEEP_POINTS}. Use smaller counts")


def _indices(text: str, wavelengths: NDArray[np.float64]) -> NDArray[Any]:
    """Read a number, n+kj or a material's name, and return the index at each wavelength."""
    if parts := _COMPLEX.fullmatch(text.replace(" ", "")):
        index = complex(*map(float, parts.groups()))
        if index.imag < 0 or not index or not cmath.isfinite(index):
            raise ArgumentError(f"write an absorbing index as n+kj with a positive k, as in 3.9+0.02j, not as '{text}'")
        return np.full(len(wavelengths), index)
    return np.broadcast_to(refractive_index(text, wavelengths.tolist()).numpy(), wavelengths.shape)


def _real_indices(text: str, wavelengths: NDArray[np.float64]) -> NDArray[np.float64]:
    indices = _indices(text, wavelengths)
    if indices.imag.any():
        raise ArgumentError("only the pillars may absorb. Give a real index")
    return indices.real
