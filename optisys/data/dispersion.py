"""A refractive index as a function of the wavelength."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from optisys.numerics.tensors import span
from optisys.runtime.errors import ArgumentError
from optisys.runtime.units import format_si


class DispersionTerm(NamedTuple):
    """weight · λ^power / (λ² − pole)^order, with λ in micrometres. Every catalogue's formula is a sum of these."""

    weight: float
    power: float = 0.0
    pole: float = 0.0
    order: int = 0


@dataclass(frozen=True)
class Dispersion:
    """One material's formula.

    Attributes:
        terms: add up to n², or to n if it is not `squared`.
        limits: the wavelengths between which it holds, in micrometres.
        air: the index of air, if the formula is relative to vacuum.
    """

    name: str
    terms: tuple[DispersionTerm, ...]
    limits: tuple[float, float]
    squared: bool = True
    air: float = 1.0

    def at(self, wavelength: Tensor) -> Tensor:
        """Return the index relative to air, for wavelengths in metres."""
        length, (low, high) = wavelength * 1e6, self.limits
        if not length.numel() or length.is_meta:
            return length
        for end in span(length):
            if not low * (1 - 1e-9) <= end <= high * (1 + 1e-9):
                raise ArgumentError(
                    f"the data for {self.name} run from {format_si(low / 1e6)} to {format_si(high / 1e6)}, and do not "
                    f"hold at {format_si(end / 1e6)}. Give its index there as a number"
                )
        total = 0 * length
        for weight, power, pole, order in (term for term in self.terms if term.weight):
            total = total + weight * length**power / (length**2 - pole) ** order
        if not 0 < span(total)[0] <= span(total)[1] < 1e3:
            raise ArgumentError(f"the formula for {self.name} gives no real index. Check its coefficients")
        return (total.sqrt() if self.squared else total) / self.air


def sellmeier(constant: float, values: Sequence[float]) -> tuple[DispersionTerm, ...]:
    """Return constant + Σ K·λ²/(λ² − L), from K₁, L₁, K₂, L₂ and so on."""
    return DispersionTerm(constant), *(
        DispersionTerm(weight, 2, pole, 1) for weight, pole in zip(values[::2], values[1::2], strict=False)
    )


def series(weights: Iterable[float], powers: Iterable[float]) -> tuple[DispersionTerm, ...]:
    """Return Σ weight · λ^power."""
    return tuple(map(DispersionTerm, weights, powers))
