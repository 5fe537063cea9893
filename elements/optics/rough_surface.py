"""Polishing errors as a seeded random surface."""

import math
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

import torch
from torch import Tensor

from optisys import Grid
from optisys.arguments.formulas import Term
from optisys.contracts.factors import BlackBox, Factor, Product
from optisys.plugin import (
    ArgumentError,
    Axis,
    Continuum,
    Kind,
    Layout,
    cached,
    constant,
    is_varied,
    over_plane,
    phasor,
    real,
    require_memory,
    root,
    span,
)

from ..common.arguments import Seed, Size
from ..common.formula_arguments import Constants, FormulaText, checked_term, over_planes
from ..common.placement import from_center, is_upright
from .plates import Plate

Periods = Annotated[Any, Kind.quantity("length", positive=True).pair("(shortest, longest)")]

_CELLS = 4  # of the spectrum, within the lowest frequency
_MOST_RATIO = 500


class RoughSurface(Plate):
    """A random surface with a given power spectrum, as polishing leaves it.

    Its height h is a sum of sinusoids, so a seed gives one continuous surface on any grid or none. A mirror's has
    t = exp(−2ik·h), and a wavefront's t = exp(ik·h).

    Args:
        spectrum: the two-dimensional power spectral density in m⁴, as a `formula` of the frequency `f` in cycles/m,
            or of `fx` and `fy`. Its integral over the plane of frequencies is the variance of h.
        periods: the shortest and the longest that it holds, in m; at most 500 times apart.
        rms: if given, the spectrum is scaled to this expected root mean square, in m.
        seed: selects the surface.
        constants: values by name, for the spectrum.
        kind: `surface` for a mirror's, or `wavefront` for a path in the medium.
        **plate: `center`, (x, y) in m; and the `diameter` in m of a circular stop.

    Example:
        >>> polish = el.RoughSurface("f^-2.5", periods=("0.2 mm", "1 mm"), rms="8 nm")
        >>> u = polish(osy.Field(torch.ones(256, 256), osy.Grid(256, "40 um"), "500 nm")).data
        >>> print(f"{1 - u.mean().abs() ** 2:.2f}")  # the total scatter, (4π·rms/λ)²
        0.04
    """

    batched_arguments = ("center", "diameter", "rms")

    def __init__(
        self,
        spectrum: FormulaText,
        periods: Periods,
        rms: Size = None,
        seed: Seed = 0,
        constants: Constants = None,
        kind: Literal["surface", "wavefront"] = "surface",
        **plate: Any,
    ) -> None:
        super().__init__(**plate)
        self.spectrum, self.periods, self.rms = spectrum, periods, rms
        self.seed, self.constants, self.kind = seed, constants, kind
        shortest, longest = span(real(periods))
        if not 1 < longest / shortest <= _MOST_RATIO or is_varied(periods):
            raise ArgumentError(f"periods: give two fixed ones, at most {_MOST_RATIO} times apart", "periods")
        if not is_upright(self.rotation) or any(real(item).ndim for item in (constants or {}).values()):
            raise ArgumentError(
                "a rough surface has no rotation, and no batch of constants. Write its spectrum in fx and fy"
            )
        self._waves()

    def height(self, x: Tensor, y: Tensor) -> Tensor:
        """Return h in m, [..., y, x], at x, [..., 1, x], and y, [..., y, 1], from the centre."""
        fx, fy, variances, noise = (part.to(x.device) for part in self._waves())
        sums = phasor(math.tau * y * fy) @ (noise * root(2 * variances)) @ phasor(math.tau * fx[:, None] * x)
        return sums.real * (1 if self.rms is None else over_plane(self.rms, x.device))

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        return BlackBox(self._values, self._without_grid), *self._rim

    def warnings_for(self, layout: Layout) -> list[str]:
        is_coarse = 2 * max(layout.grid.pitch) > span(real(self.periods))[0]
        return [f"{layout.grid} cannot hold the shortest of these periods. Leave the grids out"] * is_coarse

    @property
    def _rate(self) -> float:
        """The phase for a height of one wavelength."""
        return -2 * math.tau if self.kind == "surface" else math.tau

    def _values(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return phasor(self._rate / wavelength * self.height(*from_center(grid, self.center, wavelength.device)))

    def _without_grid(self, layout: Layout) -> Continuum:
        wavelength = over_plane(self.wavelength_for(layout))

        def spread(error: float) -> tuple[float, float]:
            """Light is scattered a Poisson number of times, and Chernoff's bound gives the tail of the sum."""
            fx, fy, variances, _ = map(constant, self._waves())
            phase = self._rate / span(wavelength)[0] * (1 if self.rms is None else span(self.rms)[1])
            rates = torch.logspace(-3, 1.5, 40, dtype=torch.float64) / fx.abs().max()
            growths = ((torch.cosh(rates[:, None] * f) - 1) @ variances.sum(axis) for axis, f in enumerate((fx, fy)))
            x, y = (float(((growth * phase**2 - 2 * math.log(error)) / rates).min()) for growth in growths)
            return x, y

        return Continuum(partial(Product(self._factors(None)[:1]).applied, wavelength), spread=spread, keeps_power=True)

    def _waves(self) -> "_Waves":
        values = {name: value.cpu() for name, value in over_planes(self.constants).items()}
        term = checked_term("spectrum", self.spectrum, ["f", "fx", "fy", *values])
        if "wavelength" in term.names or term.is_complex:
            raise ArgumentError(
                "spectrum: it is real, and that of a surface, so it cannot use the wavelength", "spectrum"
            )
        return _drawn_waves(term, values, *span(real(self.periods)), self.seed, self.rms is not None)


class _Waves(NamedTuple):
    """The frequencies along x and y, and each wave's variance and noise, [y, x]."""

    fx: Tensor
    fy: Tensor
    variances: Tensor
    noise: Tensor

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)


@cached
def _drawn_waves(
    spectrum: Term, values: dict[str, Tensor], shortest: float, longest: float, seed: int, adds_to_one: bool
) -> _Waves:
    count, step = 2 * math.ceil(_CELLS * longest / shortest), 1 / (_CELLS * longest)
    require_memory(100.0 * count**2, torch.device("cpu"), "this rough surface")
    generator = torch.Generator().manual_seed(seed)
    jitter = torch.rand(2, count, generator=generator, dtype=torch.float64) - 0.5
    fx, fy = Axis(count, step).coordinates() + step * jitter
    f = torch.hypot(fx, fy[:, None])
    density = spectrum.value(values | {"f": f.clamp(1 / longest, 1 / shortest), "fx": fx, "fy": fy[:, None]})
    variances = torch.where((f >= 1 / longest) & (f <= 1 / shortest), density, 0) * step**2
    if not 0 <= span(variances)[0] < span(variances)[1] < math.inf:
        raise ArgumentError("spectrum: it must be finite, and not negative or zero, within the periods", "spectrum")
    noise = torch.randn(count, count, generator=generator, dtype=torch.complex128)
    return _Waves(fx, fy, variances / variances.sum() if adds_to_one else variances, noise)
