"""The least change of a hologram that evens out its sites, for a design and for feedback from the real bench."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from optisys import System
from optisys.plugin import ArgumentError, brief, phasor, ratio, real, squared_magnitude

from .design_paths import DesignPath

_MIXED = 6
_LONGEST = 0.7  # of a site's level in one round, as a logarithm
_MOST_STEPS = 10  # in the model, for one round of feedback
_LEFT = 0.02  # the part of the spread that ends them


def spread_of(ratios: Tensor) -> float:
    """Return (max − min)/(max + min)."""
    return float((ratios.max() - ratios.min()) / (ratios.max() + ratios.min()))


def sizes_of(ratios: Tensor) -> Tensor:
    """Return ratios of powers as ratios of amplitudes, with a mean of 1."""
    return ratios.double().sqrt() / ratios.sqrt().mean()


def sent_back(adjoint: Callable[[Tensor], Tensor], amplitudes: Tensor, is_lit: Tensor, sizes: Tensor) -> Tensor:
    """Return the light on the cells from the lit sites, with the phases of their amplitudes and with these sizes."""
    norms = squared_magnitude(amplitudes).reshape(-1, len(is_lit)).sum(0).sqrt()
    return adjoint(amplitudes * ratio(sizes.new_zeros(len(is_lit)).masked_scatter(is_lit, sizes), norms)).to(
        torch.complex128
    )


class AndersonMixing:
    """Anderson's mixing: the combination of the last few fixed-point steps whose residual is least."""

    def __init__(self) -> None:
        self.points: list[Tensor] = []
        self.residuals: list[Tensor] = []

    def shift(self, change: Tensor) -> None:
        """Move the earlier residuals with their target."""
        self.residuals = [residual + change for residual in self.residuals]

    def step(self, point: Tensor, residual: Tensor) -> Tensor:
        self.points, self.residuals = [*self.points[-_MIXED:], point], [*self.residuals[-_MIXED:], residual]
        moves, changes = (torch.stack(items, -1).diff() for items in (self.points, self.residuals))
        mixture = torch.linalg.pinv(changes, rtol=1e-6) @ residual
        return residual - (moves + changes) @ mixture  # type: ignore[no-any-return]


class PhaseCorrection:
    """Adds Im(t̄·Aᴴ·c) to the angles `start`. `back` is Aᴴ, and `light` is what it makes of the sites' `weights`."""

    def __init__(
        self, back: Callable[[Tensor], Tensor], light: Tensor, start: Tensor, weights: Tensor, mixing: AndersonMixing
    ) -> None:
        # A phase follows only the half of a change that is in quadrature with the light.
        self.reference = phasor(-start) * (2 * light.abs().sum() / squared_magnitude(light).sum())
        self.back, self.start, self.weights, self.mixing = back, start, weights, mixing
        self.coefficients = torch.zeros_like(weights)

    def step(self, sizes: Tensor) -> Tensor:
        """Return the next angles, from the lit sites' amplitudes over the wanted ones with the last."""
        self.coefficients = self.coefficients + self.mixing.step(self.coefficients, 1 - sizes).clamp(-1, 1)
        return self.start + (self.reference * self.back(self.weights * self.coefficients)).imag


class SiteSteering:
    """Mends the hologram that an SLM holds, so that the model times the measured gains is even.

    Args:
        phase, angles: the SLM's own, and the delays that it makes of those, both [y, x].
    """

    def __init__(
        self, trial: System, name: str, sites: str, weights: Tensor | None, phase: Tensor, angles: Tensor
    ) -> None:
        path = self._path = DesignPath(trial, name, sites, is_rough=True)
        lit, self.phase, self._angles = path.sites.lit_sites(), phase, angles.to(trial.device)
        self.wanted = wanted_powers(lit, path.sites._targets() if weights is None else weights).view(lit.shape)
        self._is_lit = self.wanted.flatten().to(trial.device) > 0
        _, adjoint, self._model = path.linearised(0, self._is_lit)
        amplitudes = self._amplitudes()
        back = partial(sent_back, adjoint, amplitudes, self._is_lit)
        weights = self.wanted[self.wanted > 0].sqrt().to(trial.device)
        self._mending = PhaseCorrection(back, back(weights), self._angles, weights, AndersonMixing())
        self._gains: Tensor | None = None
        self._levels, self._rounds = self._modelled(), AndersonMixing()

    def mended(self, excess: Tensor) -> Tensor:
        # The rounds are mixed too, since the real spots spill into each other unlike the model's.
        levels, residual = self._levels.log(), -excess.to(self._levels.device).log()
        step = self._rounds.step(levels - levels.mean(), residual - residual.mean())
        gains = (-levels - step.clamp(-_LONGEST, _LONGEST)).exp()
        if self._gains is not None:
            self._mending.mixing.shift(sizes_of(self._levels * self._gains) - sizes_of(self._levels * gains))
        self._gains, first = gains, spread_of(self._levels * gains)
        for _ in range(_MOST_STEPS):
            self._angles = self._mending.step(sizes_of(self._levels * gains))
            self._levels = self._modelled()
            if spread_of(self._levels * gains) < _LEFT * first:
                break
        return self._shown().cpu()

    def _shown(self) -> Tensor:
        return self._path.device.phase_for(self._angles, real(self._path.trial.wavelength))  # type: ignore[no-any-return]

    def _amplitudes(self) -> Tensor:
        if self._model:
            return self._model.forward(phasor(self._angles))
        return self._path.sites.site_amplitudes(self._path.light(self._shown()))  # type: ignore[no-any-return]

    def _modelled(self) -> Tensor:
        path = self._path
        levels = squared_magnitude(self._amplitudes()) if self._model else path.levels(path.light(self._shown()))
        if not bool((levels := levels[self._is_lit].double()).min() > 1e-3 * levels.mean()):
            raise ArgumentError("in the model this phase leaves some lit sites dark. Design a hologram first, with wgs")
        return levels


def wanted_powers(is_lit: Tensor, weights: Tensor | None) -> Tensor:
    """Return the relative power that each site should get, [site]."""
    powers = torch.ones(is_lit.shape, dtype=torch.float64) if weights is None else real(weights.detach(), "cpu")
    if powers.squeeze().shape != is_lit.squeeze().shape or powers.min() < 0:
        raise ArgumentError(
            f"phase: weights must be powers of the sites' shape {tuple(is_lit.shape)}, none negative, but got "
            f"{brief(powers)}",
            "phase",
        )
    if not (powers := powers.flatten() * is_lit.flatten()).any():
        raise ArgumentError(
            "phase: wgs has no lit site to aim at. Switch some on, in its overrides if need be", "phase"
        )
    return powers
