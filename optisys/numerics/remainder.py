"""A round kernel that is nearly Hankel's, as a short sum of Hankel transforms.

The kernel is exp(±i·2π·a·X(b)·cos θ)·R(a, b, θ), for two radii a and b and the azimuth θ between them. The harmonic n
of the smooth remainder R turns the transform of the order m into one of the order m + n. A few polynomials in a, each
with its own function of b, hold the rest.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from optisys.numerics.arithmetic import phasor
from optisys.numerics.bessel import highest_order
from optisys.numerics.chebyshev import chebyshev_count, chebyshev_nodes, chebyshev_polynomials
from optisys.numerics.tensors import real, span

Values = Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]
"""Gives R's amplitude and phase, [..., b, a, θ], at b, [b, 1, 1], a, [a, 1], and cos θ, [θ]. Radii go from 0 to 1."""

MOST_PHASE = 60.0
"""Of a remainder, in rad."""

_SPARE_HARMONICS, _SPARE_DEGREES = 2, 3  # for the derivatives of a remainder that is trained


class Remainder:
    """The terms that one remainder needs. It keeps none of its values.

    Attributes:
        phase: its greatest, in rad. Past `MOST_PHASE` the terms do not hold it.
        orders: of the transforms.
        degrees: the number of polynomials in a.
        members: [slot, order of the transform], the index of each own order that a transform serves. A spare slot
            has no weight.
    """

    def __init__(self, values: Values, own: range, error: float, is_trained: bool, more_nodes: int = 0) -> None:
        self.own, self.counts = own, (6, 3, 8)
        self.phase = span(values(*self._lattice())[1].abs().nan_to_num(math.inf))[1]
        phase = min(self.phase, MOST_PHASE)
        self.counts = (
            chebyshev_count(2 * phase, error) + 8 + more_nodes,
            chebyshev_count(phase, error) + 3 + _SPARE_DEGREES,
            4 * highest_order(phase, error) + 8 + 2 * _SPARE_HARMONICS,
        )
        sizes = self._coefficients(values).abs().reshape(-1, *self.counts).amax((0, 1))[:, : self.counts[2] // 2]
        degree, harmonic = (sizes > error * sizes.max()).nonzero().amax(0).tolist() if phase == self.phase else (0, 0)
        self.degrees = min(degree + 1 + _SPARE_DEGREES * is_trained, self.counts[1])
        self.harmonics = min(harmonic + _SPARE_HARMONICS * is_trained, self.counts[2] // 2 - 1)
        self.orders = range(own.start - self.harmonics, own.stop + self.harmonics)
        slots = min(len(own), 2 * self.harmonics + 1)
        first = np.clip(np.arange(len(self.orders)) - 2 * self.harmonics, 0, len(own) - slots)
        self.members = first + np.arange(slots)[:, None]

    @property
    def terms(self) -> int:
        """The transforms of each of its `orders`."""
        return self.degrees * len(self.members)

    def dealt(self, values: Tensor) -> Tensor:
        """Return the own orders, [..., order, point], as the transforms take them: [..., slot, order, point]."""
        dealt: Tensor = values.index_select(-2, self._indices(values)).unflatten(-2, self.members.shape)
        return dealt

    def collected(self, sums: Tensor) -> Tensor:
        """The adjoint of `dealt`."""
        values = sums.new_zeros(*sums.shape[:-3], len(self.own), sums.shape[-1])
        return values.index_add(-2, self._indices(sums), sums.flatten(-3, -2))

    def polynomials(self, a: Tensor) -> Tensor:
        """Return those at a, [..., point], as [..., degree, point]."""
        return chebyshev_polynomials(2 * a - 1, self.degrees).mT

    def weights(self, values: Values, b: Tensor, sign: int, like: Tensor) -> Tensor:
        """Return that of each transform at b, [point], as [..., degree, slot, order of the transform, point].

        They include the factor (±i) to the power of the transform's order, for the `sign` in the kernel.
        """
        harmonics = np.array(self.orders) - np.array(self.own)[self.members]
        turns = (sign * 1j) ** np.array(self.orders) * (np.abs(harmonics) <= self.harmonics)
        table = self._coefficients(values)[..., : self.degrees, torch.from_numpy(harmonics % self.counts[2])]
        table = chebyshev_nodes(self.counts[0])[1].to(table) @ (table * torch.from_numpy(turns)).flatten(-3)
        across = chebyshev_polynomials(2 * b.to(like.device) - 1, self.counts[0]).mT.to(like.real.dtype)
        table = table.mT.to(like)
        weights = torch.complex(table.real @ across, table.imag @ across)
        return weights.reshape(*weights.shape[:-2], self.degrees, *harmonics.shape, -1)

    def _indices(self, like: Tensor) -> Tensor:
        return torch.from_numpy(self.members.ravel()).to(like.device)

    def _lattice(self) -> tuple[Tensor, Tensor, Tensor]:
        b, a = ((chebyshev_nodes(count)[0] + 1) / 2 for count in self.counts[:2])
        return b[:, None, None], a[:, None], real(np.cos(np.arange(self.counts[2]) * (math.tau / self.counts[2])))

    def _coefficients(self, values: Values) -> Tensor:
        """Return R by b, by Chebyshev's degree in a, and by harmonic in θ."""
        amplitudes, phases = values(*self._lattice())
        harmonics = torch.fft.fft(amplitudes * phasor(phases), norm="forward")
        return chebyshev_nodes(self.counts[1])[1].to(harmonics) @ harmonics  # type: ignore[no-any-return]


def likely_terms(phase: float) -> float:
    """Return about how many transforms of each order a remainder with this phase takes."""
    root = math.pow(phase, 0.25)
    return (1 + 8 * root + 3 * phase) * (1 + 6 * root + phase)
