"""Every vector diffraction theory as one spectral matrix.

A plane wave with direction cosines σ = (x, y, z) has σ·E = 0 and Z·H = σ × E. A formalism says how its E follows
from the components on the source's plane; Z·H is then σ × E in all of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from optisys import VectorField

from ..linear.steps import Entries
from .kernels import axial_cosine

Entry = Tensor | float
Vector = tuple[Entry, Entry, Entry]
Columns = dict[str, Vector]
"""The E that one unit of each component sends out."""


@dataclass(frozen=True)
class Direction:
    """The direction cosines of plane waves. `inverse` gives 1/z, which has the pole."""

    x: Tensor
    y: Tensor
    z: Tensor
    inverse: Callable[[], Tensor]

    def cross(self, vector: Vector) -> Vector:
        """Return σ × vector."""
        a, b, c = vector
        return _difference(self.y, c, self.z, b), _difference(self.z, a, self.x, c), _difference(self.x, b, self.y, a)


def _pec_e(s: Direction) -> Columns:
    inverse = s.inverse()
    return {"Ex": (1, 0, -s.x * inverse), "Ey": (0, 1, -s.y * inverse)}


def _pmc_e(s: Direction) -> Columns:
    xy, xz, yz = -s.x * s.y, -s.x * s.z, -s.y * s.z
    return {"Ex": (1 - s.x**2, xy, xz), "Ey": (xy, 1 - s.y**2, yz), "Ez": (xz, yz, s.x**2 + s.y**2)}


def _pec_h(s: Direction) -> Columns:
    return {"Hx": (0, -s.z, s.y), "Hy": (s.z, 0, -s.x), "Hz": (-s.y, s.x, 0)}


def _pmc_h(s: Direction) -> Columns:
    inverse = s.inverse()
    xy = s.x * s.y * inverse
    return {"Hx": (xy, (s.y**2 - 1) * inverse, s.y), "Hy": ((1 - s.x**2) * inverse, -xy, -s.x)}


def _svd(s: Direction) -> Columns:
    xy = -s.x * s.y / 2
    return {"Ex": (1 - s.x**2 / 2, xy, -s.x), "Ey": (xy, 1 - s.y**2 / 2, -s.y)}


def _flux_scaling(sign: int, s: Direction) -> Columns:
    """From Ex and Ey to flux amplitudes, or with a `sign` of −1 back."""
    inverse_root = s.inverse().sqrt()
    even, radial = inverse_root * s.z if sign > 0 else inverse_root, sign * inverse_root / (1 + s.z)
    xy = radial * s.x * s.y
    return {"Ex": (even + radial * s.x**2, xy, 0), "Ey": (xy, even + radial * s.y**2, 0)}


@dataclass(frozen=True)
class Theory:
    """A matrix, the components that it needs, and whether it has the pole at σz = 0."""

    columns: Callable[[Direction], Columns]
    needs: tuple[str, ...]
    has_pole: bool = False


PEC_E = Theory(_pec_e, ("Ex", "Ey"), has_pole=True)
PMC_E = Theory(_pmc_e, ("Ex", "Ey", "Ez"))
PEC_H = Theory(_pec_h, ("Hx", "Hy", "Hz"))
PMC_H = Theory(_pmc_h, ("Hx", "Hy"), has_pole=True)

FORMALISMS: dict[str, tuple[Theory, ...]] = {
    "pec_e": (PEC_E,),
    "luneburg": (PEC_E,),
    "pmc_e": (PMC_E,),
    "vasm": (PMC_E,),
    "pec_h": (PEC_H,),
    "pmc_h": (PMC_H,),
    "stratton_chu": (PMC_E, PEC_E),
    "quasi_stratton_chu": (PMC_E, PEC_H),
    "svd": (Theory(_svd, ("Ex", "Ey")),),
}
"""Each name is the mean of its theories."""

_CONVERSIONS = {
    name: (Theory(partial(_flux_scaling, sign), ("Ex", "Ey")),) for name, sign in (("to flux", 1), ("from flux", -1))
}


@dataclass(frozen=True)
class Formalism:
    """The mean of named formalisms, as a matrix from the components that it `needs` to the first `outputs`."""

    names: tuple[str, ...]
    outputs: int

    @property
    def weights(self) -> dict[Theory, float]:
        weights: dict[Theory, float] = {}
        for name in self.names:
            for theory in (theories := FORMALISMS.get(name) or _CONVERSIONS[name]):
                weights[theory] = weights.get(theory, 0) + 1 / (len(self.names) * len(theories))
        return weights

    @property
    def needs(self) -> list[str]:
        return [name for name in VectorField.COMPONENTS if any(name in theory.needs for theory in self.weights)]

    @property
    def is_identity(self) -> bool:
        return set(self.weights) == {PEC_E} and self.outputs == 2

    @property
    def has_pole(self) -> bool:
        return not self.is_identity and any(theory.has_pole for theory in self.weights)

    def __call__(self, x: Tensor, y: Tensor, resolution: float) -> Entries:
        direction = _direction(x, y, resolution)
        total: dict[str, list[Entry]] = {name: [0, 0, 0] for name in self.needs}
        for theory, weight in self.weights.items():
            for name, column in theory.columns(direction).items():
                total[name] = [_difference(1, old, -weight, new) for old, new in zip(total[name], column, strict=True)]
        columns = [(*e, *direction.cross((e[0], e[1], e[2]))) if self.outputs == 6 else e for e in total.values()]
        return list(zip(*columns, strict=True))[: self.outputs]


def along_slopes(transverse: Tensor, x: Tensor, y: Tensor) -> Tensor:
    """Return (x, y)·E and (x, y)·(ẑ × E) from Ex and Ey, [..., 2, y, x]: −Ez and −Z·Hz of a ray with these slopes."""
    ex, ey = transverse.unbind(-3)
    x, y = x.to(ex.real.dtype), y.to(ex.real.dtype)
    return torch.stack([x * ex + y * ey, y * ex - x * ey], -3)


def _direction(x: Tensor, y: Tensor, resolution: float) -> Direction:
    """A `resolution` of zero promises that every wave travels. Otherwise a wave on the pole takes its cell's mean."""
    sine_squared = x**2 + y**2
    if not resolution:
        cosine = torch.sqrt(1 - sine_squared)
        return Direction(x, y, cosine, cosine.reciprocal)
    z, on_pole = axial_cosine(sine_squared), (1 - sine_squared).abs() < resolution / 4
    return Direction(x, y, z, lambda: 1 / torch.where(on_pole, math.sqrt(resolution) / (1 - 1j), z))


def _difference(a: Entry, b: Entry, c: Entry, d: Entry) -> Entry:
    """Return a·b − c·d, without work for entries that are the numbers 0 and 1."""
    first, second = _product(a, b), _product(c, d)
    if not isinstance(second, Tensor) and second == 0:
        return first
    if not isinstance(first, Tensor) and first == 0:
        return d if not isinstance(c, Tensor) and c == -1 else -second
    return first - second


def _product(a: Entry, b: Entry) -> Entry:
    for number, other in ((a, b), (b, a)):
        if not isinstance(number, Tensor) and number in (0, 1):
            return other if number else 0
    return a * b
