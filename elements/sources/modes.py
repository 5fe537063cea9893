"""Higher Gaussian modes at their waist."""

import math
from typing import Annotated, Any, Literal

import torch
from pydantic import Field as Bounds
from torch import Tensor

from optisys import Field
from optisys.contracts.factors import Symmetry
from optisys.plugin import ArgumentError, Continuum, Layout

from ..common.arguments import SizePair
from ..common.placement import is_upright
from .beams import Gaussian

Order = Annotated[int, Bounds(ge=0, le=100)]
Charge = Annotated[int, Bounds(ge=-100, le=100)]


class HermiteGauss(Gaussian):
    """A Hermite-Gaussian mode at its waist.

        u ∝ Hₘ(√2·x/w) · Hₙ(√2·y/w) · exp(−r²/w²)

    Hₘ is the Hermite polynomial, so the mode has m zeros along x and n along y.

    Args:
        waist: w in m, the 1/e² radius of the fundamental mode; or a pair (x, y).
        m: the order along x, from 0 to 100.
        n: the order along y, from 0 to 100.
        **source: `power`, `center`, `tilt` and the other arguments of every source; see `Gaussian`.

    Example:
        >>> system = osy.System("500 nm").add("mode", el.HermiteGauss("1 mm", m=4)).add("screen", el.Detector())
        >>> system = system.connect("mode", "screen")
        >>> x, y = system().metrics["screen"]["width"]
        >>> print(f"{x * 1e3:.2f} mm, {y * 1e3:.2f} mm")  # w·√(2m + 1) and w·√(2n + 1)
        3.00 mm, 1.00 mm
    """

    def __init__(self, waist: SizePair, m: Order = 0, n: Order = 0, **source: Any) -> None:
        super().__init__(waist, **source)
        self.m, self.n = m, n

    def profile(self, blank: Field) -> Tensor:
        x, y = self.in_waists(blank, max(self.m, self.n))
        return hermite_function(self.m, x) * hermite_function(self.n, y)

    def _symmetry(self, layout: Layout) -> Symmetry:
        return Symmetry(is_separable=is_upright(self.rotation), degree=2)

    def continuum(self, layout: Layout) -> Continuum | None:
        return self._as_mode(layout, HermiteGauss)

    @property
    def _orders(self) -> tuple[int, int]:
        return self.m, self.n


class LaguerreGauss(Gaussian):
    """A Laguerre-Gaussian mode at its waist.

        u ∝ r^|l| · L(2r²/w²) · exp(−r²/w²) · exp(ilφ)

    L is the generalised Laguerre polynomial of degree p and order |l|, so the mode has p rings of zero irradiance.

    Args:
        waist: w in m, the 1/e² radius of the fundamental mode; or a pair (x, y).
        l: the topological charge, from −100 to 100.
        p: the radial order, from 0 to 100.
        form: `helical` has the factor exp(ilφ); `cos` and `sin` have cos lφ or sin lφ in its place.
        **source: `power`, `center`, `tilt` and the other arguments of every source; see `Gaussian`.

    Example:
        >>> system = osy.System("500 nm").add("mode", el.LaguerreGauss("1 mm", l=1, p=1))
        >>> system = system.add("screen", el.Detector()).connect("mode", "screen")
        >>> radius = system().metrics["screen"]["width"][0]
        >>> print(f"{radius * 1e3:.2f} mm")  # w·√(2p + |l| + 1)
        2.00 mm
    """

    def __init__(
        self,
        waist: SizePair,
        l: Charge = 0,  # noqa: E741 (the name in every textbook)
        p: Order = 0,
        form: Literal["helical", "cos", "sin"] = "helical",
        **source: Any,
    ) -> None:
        super().__init__(waist, **source)
        if form == "sin" and l == 0:
            raise ArgumentError("form 'sin' is zero for l = 0. Give a charge", "form")
        self.l, self.p, self.form = l, p, form

    def profile(self, blank: Field) -> Tensor:
        charge = abs(self.l)
        x, y = torch.broadcast_tensors(*self.in_waists(blank, 2 * self.p + charge))
        twice_squared = 2 * (x**2 + y**2)
        previous, radial = torch.zeros_like(x), torch.exp(-twice_squared / 2)
        for k in range(self.p):
            following = ((2 * k + 1 + charge - twice_squared) * radial - (k + charge) * previous) / (k + 1)
            previous, radial = radial, following
        mode = radial + 0j
        for k in range(charge):
            mode = mode * torch.complex(x, y if self.l > 0 else -y) / (k + 1) ** 0.5
        return {"helical": mode, "cos": mode.real, "sin": mode.imag}[self.form]

    def _symmetry(self, layout: Layout) -> Symmetry:
        return Symmetry(degree=2)

    def continuum(self, layout: Layout) -> Continuum | None:
        charge = abs(self.l)
        factor = math.comb(self.p + charge, charge) / 2**charge / (2 if charge and self.form != "helical" else 1)
        return self._as_mode(layout, LaguerreGauss, factor)

    @property
    def _orders(self) -> tuple[int, int]:
        return (2 * self.p + abs(self.l),) * 2


def hermite_function(order: int, position: Tensor) -> Tensor:
    """Return Hₙ(√2·x)·exp(−x²), scaled so that no order overflows."""
    previous, current = torch.zeros_like(position), torch.exp(-(position**2))
    for k in range(order):
        previous, current = current, (2 * position * current - k**0.5 * previous) / (k + 1) ** 0.5
    return current
