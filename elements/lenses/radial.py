"""A round lens or an upright slab in the radial basis, for scalar light.

The light is a chirp times plane waves of small further directions q, as in `waves`. Each arrives as
    R(r, q, θ) · exp(ik·(S(r) + T(q) + q·X(r)·cos θ)),
where θ is the azimuth between q and the point, and R is a smooth `Remainder`.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from optisys.contracts.rings import RingStep, SpectralRoute, per_component
from optisys.numerics.remainder import MOST_PHASE, Remainder
from optisys.plugin import Light, constant, is_varied, over_plane, path_phase, phasor, real, span
from optisys.runtime.cache import lasting

from .rays import trace
from .surface_sequence import LensSegment, constants_of, sequence_of

_POWERS = torch.tensor(
    [item for item in itertools.product(range(8), range(7), range(4)) if sum(item) < 8 and item[1] + 2 * item[2] < 7]
)
"""Of r², r·q·cos θ and q², in which a round lens's eikonal is a polynomial."""

_HEIGHTS, _RINGS, _SPOKES = 12, 4, 7  # of the rays that it is fitted to
_STEP = 1e-4  # of the radius, for the Jacobian of the rays' map
_ERRORS = 10  # that the fit and the remainder may each have, in a step's


class _Traced(SpectralRoute):
    """A route whose tables come from rays, for one wavelength and medium at a time."""

    def __init__(self, step: RingStep, segment: LensSegment) -> None:
        super().__init__(step)
        self.is_served = segment["coating"] == "ideal" or not step.tracks_power  # the loss is that of all the light
        self._known: dict[tuple[float, float], tuple[Tensor, ...]] = {}

    def _members(self, segment: LensSegment, light: Any, tables: Callable[..., tuple[Tensor, ...]]) -> list[Tensor]:
        """Return some tables for each member of the light's wavelengths and indices, whose axes come first."""
        wavelengths, indices = torch.broadcast_tensors(light.wavelength, real(light.index, "cpu"))
        found = []
        for wavelength, index in zip(wavelengths.flatten(), indices.flatten(), strict=True):
            if is_varied(segment, wavelength, index):
                found.append(tables(segment, wavelength, index))
                continue
            if (key := (span(wavelength)[0], span(index)[0])) not in self._known:
                self._known[key] = lasting(lambda: tables(constants_of(segment), *map(real, key)))
            found.append(self._known[key])
        return [torch.stack(parts).view(wavelengths.shape + parts[0].shape) for parts in zip(*found, strict=True)]


class SlabRings(_Traced):
    """Flat faces only delay and weaken each plane wave."""

    name = "plane waves, by Hankel transforms"

    def apply(self, method: Any, field: Light, distance: Tensor) -> Light:
        (transfer,) = self._members(method.segment, field, self._transfer)
        spectrum = self.to_spectrum(field) * per_component(transfer.to(field.device)[..., None, :], field)
        target = self.step.target
        return field.with_components(target.from_orders(self.from_spectrum(spectrum), self.orders), target)

    def _transfer(self, segment: LensSegment, wavelength: Tensor, index: Tensor) -> tuple[Tensor]:
        sequence = sequence_of(segment, wavelength, index)
        sines = (wavelength * self.spectrum.ring_radii()).clamp(max=0.999 * index)
        rays = trace(sequence, real([0.0, 0.0]), torch.stack([sines, 0 * sines], -1), 1)
        places, directions, paths = rays.on(sequence.stop)
        wave = rays.transmission[:, 0, 0] * phasor(path_phase(paths - (places * directions).sum(-1), wavelength))
        return (wave.nan_to_num(0.0),)


class _Fit(NamedTuple):
    """The coefficients of the eikonal, without its constant `path`, and of the amplitude; and the fit's phase error."""

    path: Tensor
    eikonal: Tensor
    amplitude: Tensor
    error: Tensor


class LensRings(_Traced):
    """Rays through curved surfaces. Only the first `count` radii of the target get any light."""

    def __init__(self, step: RingStep, segment: LensSegment) -> None:
        super().__init__(step, segment)
        self.count = max(int(np.searchsorted(step.target.radii, step.reach)), 2)
        self.radius = float(step.target.radii[self.count - 1])
        self.steepest = span(step.layout.wavelength)[1] * self.spectrum.radius
        fits = _Fit(*map(constant, self._members(segment, step.layout, self._fit)))
        self.is_served &= bool((fits.error < _ERRORS * step.error).all())
        if not self.is_served:
            return
        self.linear = fits.eikonal.reshape(-1, len(_POWERS)).mean(0) * (_POWERS[:, 1] == 1) * (_POWERS[:, 2] == 0)
        self.heights = real(step.target.radii[: self.count] / self.radius)
        places = (_terms(self.heights**2, self.heights, 0 * self.heights) @ self.linear / self.steepest).numpy()
        self.places, self.sign = np.abs(places), int(np.sign(places[-1]))
        values = functools.partial(self._remainder, fits, step.layout.wavelength)
        self.remainder = Remainder(values, step.source.orders, _ERRORS * step.error, step.is_trained, more_nodes=4)
        self.orders, self.terms = self.remainder.orders, self.remainder.terms
        self.is_served = self.remainder.phase < MOST_PHASE and bool((np.diff(self.places) > 0).all())
        self.name = f"rays, {self.terms * len(self.orders)} Hankel transforms"

    def apply(self, method: Any, field: Light, distance: Tensor) -> Light:
        step, own = self.step, self.step.source.orders
        fits, wavelength = _Fit(*self._members(method.segment, field, self._fit)), field.wavelength[..., None]
        sines = wavelength * self.spectrum.ring_radii() / self.steepest
        delay = phasor(math.tau / wavelength * _along(fits.eikonal, 2, sines**2))
        carrier = phasor(
            math.tau / wavelength * _along(fits.eikonal, 0, self.heights**2)
            + path_phase(fits.path[..., None], wavelength)
        )

        chirp = step.curvature / over_plane(field.wavelength, field.device) if step.curvature else None
        spectrum = self.to_spectrum(field, chirp)
        factors = (self.remainder.polynomials(sines) * delay[..., None, :]).to(spectrum)[..., None, None, :]
        sums = self.from_spectrum(self.remainder.dealt(spectrum) * factors)
        weights = self.remainder.weights(
            functools.partial(self._remainder, fits, field.wavelength), self.heights, self.sign, sums
        )
        # The Fourier transform of order m is (−i)ᵐ times its Hankel transform. An inverted beam has passed a focus.
        turns = torch.tensor([self.sign * (-1j) ** order for order in own], dtype=torch.complex128)[:, None]
        values = self.remainder.collected((sums * weights).sum(-4)) * (carrier[..., None, :] * turns).to(sums)
        values = torch.nn.functional.pad(values, (0, len(step.target.radii) - self.count))
        return field.with_components(step.target.from_orders(values, own).unsqueeze(-3), step.target)

    def _fit(self, segment: LensSegment, wavelength: Tensor, index: Tensor) -> _Fit:
        sequence, curvature = sequence_of(segment, wavelength, index), self.step.curvature or 0.0
        entry = min(self.radius / abs(self.step.magnification), 1.2 * self.step.source.radius)
        heights = entry * torch.linspace(0, math.pi / 2, _HEIGHTS, dtype=torch.float64).sin()
        sines = self.steepest * (real(np.arange(1, _RINGS + 1)) * (math.pi / 2 / _RINGS)).sin()[:, None]
        turns = torch.view_as_real(
            torch.cat([real([0.0]), (sines * phasor(real(np.linspace(0, math.pi, _SPOKES)))).flatten()])
        )
        nudges = _STEP * entry * real([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])[:, None, None]
        starts, origin = torch.stack([heights, 0 * heights], -1)[:, None] + nudges, real(self.step.source.origin)
        rays = trace(sequence, starts + origin, curvature * starts + turns, 1)
        places, directions, paths = rays.on(sequence.stop)
        places = places - origin
        (xx, xy), (yx, yy) = (((places[n] - places[n + 1]) / (2 * _STEP * entry)).unbind(-1) for n in (1, 3))
        amplitudes = (rays.transmission[0, ..., 0, 0] * (xx * yy - xy * yx).abs().rsqrt()).flatten()
        # The eikonal is taken where the rays land now, so that the fit is one constant matrix.
        landing = constant(places[0])
        eikonals = paths[0] + (
            (curvature / 2 * starts[0] + turns) * starts[0] + directions[0] * (landing - places[0])
        ).sum(-1)
        x, q = landing / self.radius, (turns / self.steepest).expand(landing.shape)
        terms = _terms(*((first * second).sum(-1).flatten() for first, second in ((x, x), (x, q), (q, q))))
        if not terms.isfinite().all():
            return _Fit(real(0.0), 0 * terms[0], 0j * terms[0], real(math.inf))
        inverse, path = torch.linalg.pinv(terms), eikonals[0, 0]
        eikonal = inverse @ (eikonals - path).flatten()
        misfit = constant(terms @ eikonal - (eikonals - path).flatten()).square().mean().sqrt()
        return _Fit(
            path + eikonal[0],
            eikonal,
            inverse.to(torch.complex128) @ (amplitudes + 0j),
            math.tau * misfit / constant(wavelength),
        )

    def _remainder(
        self, fits: _Fit, wavelength: Tensor, r: Tensor, q: Tensor, cosines: Tensor
    ) -> tuple[Tensor, Tensor]:
        invariants = torch.broadcast_tensors(r**2, r * q * cosines, q**2)
        terms, shape = _terms(*(part.flatten() for part in invariants)).mT, invariants[0].shape
        is_mixed = (_POWERS[:, 1] > 0) | ((_POWERS[:, 0] > 0) & (_POWERS[:, 2] > 0))
        phases = (fits.eikonal * is_mixed - self.linear) @ terms * (math.tau / wavelength[..., None])
        amplitudes = torch.complex(fits.amplitude.real @ terms, fits.amplitude.imag @ terms)
        return amplitudes.unflatten(-1, shape), phases.unflatten(-1, shape)


def _terms(*invariants: Tensor) -> Tensor:
    """Return the monomials, [point, term], of r², r·q·cos θ and q²."""
    first, second, third = (
        torch.linalg.vander(values, N=8)[:, powers] for values, powers in zip(invariants, _POWERS.mT, strict=True)
    )
    return first * second * third  # type: ignore[no-any-return]


def _along(eikonal: Tensor, axis: int, values: Tensor) -> Tensor:
    """Return the terms, [..., point], that have only r² (0) or q² (2), at its values."""
    total = 0 * values
    for term in ((_POWERS.sum(-1) == _POWERS[:, axis]).nonzero()[1:, 0]).flip(0).tolist():
        total = (total + eikonal[..., term, None]) * values
    return total
