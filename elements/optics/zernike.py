"""Aberrations as Zernike polynomials."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal

import torch
from torch import Tensor

from optisys import Grid
from optisys.arguments.signatures import convert_arguments
from optisys.contracts.factors import Factor, Symmetry
from optisys.fields.cell_means import quadrature
from optisys.fields.overlays import Overlay
from optisys.plugin import ArgumentError, Kind, cached, fold_keys, is_varied, over_plane, real, span, split_pair

from ..common.arguments import Size
from ..common.factors import PhaseFunction, round_stop
from ..common.placement import turned
from ..common.shapes import Shapes, outline_of
from .plates import Plate
from .pupil import Overlaid, Pupil

_MOST_TERMS = 1000
_MOST_STACKED = 2**24  # values
_METRES = {"nm": 1e-9, "um": 1e-6}


def degrees(index: int, order: str) -> tuple[int, int]:
    """Return the radial degree n and the azimuthal degree m of a term. A negative m is the sine."""
    place = index - 1 if order == "noll" else index
    n = (math.isqrt(8 * place + 1) - 1) // 2
    within = place - n * (n + 1) // 2
    if order == "ansi":
        return n, 2 * within - n
    m = within + (n + within) % 2
    return n, -m if index % 2 else m


def zernike(n: int, m: int, x: Tensor, y: Tensor) -> Tensor:
    """Return the polynomial with a root mean square of one on the unit disc."""
    return next(zernikes([(n, m)], x, y))[1]


def zernikes(terms: Iterable[tuple[int, int]], x: Tensor, y: Tensor) -> Iterator[tuple[tuple[int, int], Tensor]]:
    """Yield each term's degrees with its polynomial, in the order in which they share their recurrences.

    It is a Jacobi polynomial in r² times a part of (x + iy)^|m|, which is smooth at the centre.
    """
    argument, cosine, sine, turns = 2 * (x**2 + y**2) - 1, torch.ones_like(x), torch.zeros_like(x), 0
    for charge, family in itertools.groupby(sorted(terms, key=lambda term: (abs(term[1]), term)), lambda t: abs(t[1])):
        for _ in range(charge - turns):
            cosine, sine = cosine * x - sine * y, cosine * y + sine * x
        previous, radial, reached, turns = real(0.0, x.device), real(1.0, x.device), 0, charge
        for n, m in family:
            for k in range(reached + 1, (reached := (n - charge) // 2) + 1):
                s = 2 * k + charge
                if k == 1:
                    previous, radial = radial, (s * argument - charge) / 2
                else:
                    from_last = (s - 1) * (s * (s - 2) * argument - charge**2) * radial
                    from_previous = 2 * (k - 1) * (k + charge - 1) * s * previous
                    previous, radial = radial, (from_last - from_previous) / (2 * k * (k + charge) * (s - 2))
            yield (n, m), math.sqrt((n + 1) * (2 if m else 1)) * radial * (sine if m < 0 else cosine)


def _weighted_sum(weights: dict[tuple[int, int], Tensor], x: Tensor, y: Tensor) -> Tensor:
    """Return Σ c·Z. Derivatives by many coefficients are far quicker as one product of matrices, if that fits."""
    terms = zernikes(weights, x, y)
    if (
        is_varied(weights)
        and len(weights) * x.numel() <= _MOST_STACKED
        and all(c.numel() == 1 for c in weights.values())
    ):
        keys, values = zip(*terms, strict=True)
        column = torch.stack(torch.broadcast_tensors(*(weights[key] for key in keys)))
        shape = torch.broadcast_shapes(x.shape, column.shape[1:])
        return torch.tensordot(column.flatten().to(x), torch.stack(values), 1).expand(shape)  # type: ignore[no-any-return]
    return sum((weights[key] * value for key, value in terms), torch.zeros_like(x))


@cached
def _orthonormal(families: Any, terms: tuple[tuple[int, int], ...], *place: Any) -> Tensor:
    """Return the rows that combine the circle's polynomials into those of Gram and Schmidt on some shapes."""
    left, bottom, rotation, radius = (real(item, "cpu") for item in place)
    x, y, weights = quadrature(Overlay(families, real([]), math.inf), 2 * terms[-1][0])
    x, y = turned((x - left) / radius, (y - bottom) / radius, rotation)
    if any(item.ndim for item in (left, bottom, rotation, radius)) or not 0.5 < span(torch.hypot(x, y))[1] < 1.4:
        raise ArgumentError("radius: give one, which is about that of the circle round the pupil", "radius")
    values = torch.stack([zernike(n, m, x, y) for n, m in terms], -1) * (weights / weights.sum()).sqrt()[:, None]
    upper = torch.linalg.qr(values).R
    return torch.linalg.inv(upper * upper.diagonal().sign()[:, None]).mT  # type: ignore[no-any-return]


def _region(open: Shapes, blocked: Shapes = ()) -> None:
    """The keys of a pupil."""


def _to_region(value: Any) -> dict[str, Any]:
    value = {"open": value.open, "blocked": value.blocked} if isinstance(value, Pupil) else value
    if not isinstance(value, dict) or not (keys := convert_arguments(_region, fold_keys(value), "the pupil"))["open"]:
        raise ArgumentError(
            "expected a pupil with open shapes, such as {open: [{shape: polygon, sides: 6, size: 2 m}]}"
        )
    if outline_of(keys["open"], ())._box() is None:
        raise ArgumentError("open struts have no end, so no terms are orthonormal on them")
    return keys


Region = Annotated[Any, Kind(_to_region, "{open, blocked}", ("object",))]


def _to_coefficients(value: Any) -> Any:
    number = Kind.quantity("plain number")
    if not isinstance(value, dict) or "file" in value:
        return number.listed().convert(
            value if isinstance(value, list | tuple | dict) or hasattr(value, "ndim") else [value]
        )
    if not value or not all(str(index).isdecimal() for index in value):
        raise ArgumentError("expected a list, or values by their whole index, such as {4: 0.1, 11: -0.05}")
    return {int(index): number.convert(item) for index, item in value.items()}


Coefficients = Annotated[
    Any,
    Kind(_to_coefficients, "a list, or {index: value}", ("array", "object", "number"), "plain number", member_axes=1),
]


class Zernike(Plate):
    """A circular pupil with aberrations that are given as Zernike coefficients.

        t = exp(i·Σ cⱼ·Zⱼ(r/radius, φ))

    Each Zⱼ has a root mean square of 1 over the pupil, so cⱼ is the RMS aberration of its term. The plane is opaque
    outside `radius`.

    Args:
        coefficients: the cⱼ in `unit`: `{j: value}`, or a list that starts with piston.
        radius: the radius of the pupil, in m.
        order: the numbering of the terms. `noll` counts from 1, and `ansi` from 0. Defocus is 4 in both.
        unit: `rad` or `waves`, for a phase that is the same at every wavelength; or `nm` or `um` of distance in the
            medium, for the phase 2π·n·c/λ.
        pupil: `{open, blocked}`, as for a `pupil`, or that element. The terms are then made orthonormal on it, in their
            order, and it takes the place of the circle as the stop. It stays where its own shapes are.
        **plate: `center`, (x, y) in m; `rotation` in rad; and the `diameter` in m of a smaller circular stop.

    Example:
        >>> wave = osy.Field(torch.ones(128, 128), osy.Grid(128, "20 um"), "500 nm")
        >>> perfect, defocused = (el.Zernike({4: rms}, radius="1 mm")(wave) for rms in (0.0, 0.3))
        >>> strehl = (defocused.data.sum() / perfect.data.sum()).abs() ** 2
        >>> print(f"{strehl:.3f}")  # (sin a / a)², with a = √3 × 0.3 rad
        0.913
    """

    batched_arguments = (*Plate.batched_arguments, "coefficients", "radius")
    pupil: Any = None  # for an element that was pickled without one

    def __init__(
        self,
        coefficients: Coefficients,
        radius: Size,
        order: Literal["noll", "ansi"] = "noll",
        unit: Literal["rad", "waves", "nm", "um"] = "rad",
        pupil: Region = None,
        **plate: Any,
    ) -> None:
        super().__init__(**plate)
        self.pupil = pupil
        self.coefficients, self.radius, self.order, self.unit = coefficients, radius, order, unit
        if not (order == "noll") <= min(self._terms) <= max(self._terms) <= _MOST_TERMS:
            raise ArgumentError(
                f"coefficients: Noll's indices run from 1, ANSI's from 0, to {_MOST_TERMS}", "coefficients"
            )

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        if self.pupil is not None:
            return (
                PhaseFunction(self.center, self.rotation, self.phase, Symmetry()),
                Overlaid(self._outline, math.inf),
                *self._rim,
            )
        pupil = 2 * self.radius
        rim = pupil if self.diameter is None else torch.minimum(real(pupil, "cpu"), real(self.diameter, "cpu"))
        degree = max(abs(degrees(index, self.order)[1]) for index in self._terms)
        symmetry = Symmetry(degree=degree) if degree else Symmetry(self.center)
        return PhaseFunction(self.center, self.rotation, self.phase, symmetry), *round_stop(rim, self.center)

    def phase(self, x: Tensor, y: Tensor, wavelength: Tensor) -> Tensor:
        radius = over_plane(self.radius, x.device)
        # Far outside the pupil a polynomial is huge, and would only add round-off.
        x, y = torch.broadcast_tensors((x / radius).clamp(-1.5, 1.5), (y / radius).clamp(-1.5, 1.5))
        terms = (self._terms if self.pupil is None else self._circular_terms()).items()
        total = _weighted_sum({degrees(index, self.order): over_plane(value, x.device) for index, value in terms}, x, y)
        if self.unit in _METRES:
            return total * (2 * math.pi * _METRES[self.unit] / wavelength)
        return total * (2 * math.pi if self.unit == "waves" else 1)

    def _circular_terms(self) -> dict[int, Tensor]:
        """Return the coefficients of the circle's polynomials that add up to those on the pupil."""
        indices = range(int(self.order == "noll"), max(self._terms) + 1)
        place = (*split_pair(self.center), self.rotation, self.radius)
        basis = _orthonormal(self._outline.families, tuple(degrees(index, self.order) for index in indices), *place)
        given = torch.stack(
            torch.broadcast_tensors(*(real(self._terms.get(index, 0.0), "cpu") for index in indices)), -1
        )
        return dict(zip(indices, (given @ basis).unbind(-1), strict=True))

    @property
    def _outline(self) -> Any:
        return outline_of(self.pupil["open"], self.pupil["blocked"])

    @property
    def _terms(self) -> dict[int, Any]:
        if isinstance(self.coefficients, dict):
            return self.coefficients
        return dict(enumerate(torch.atleast_1d(self.coefficients).unbind(-1), start=int(self.order == "noll")))
