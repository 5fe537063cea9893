"""The field near a focus, as Huygens' integral over the aperture stop. Rays carry the wave there, and each wavelet on.

    u(P) = −i/λ · ∫ t(s) · U(s) · √|det ∂²W/∂s∂P| · exp(ik·W(s, P)) d²s

W is the optical path from the point s of the stop to the point P of the detector, and t is the stop's transmission.
Diffraction at the stop is exact. Elsewhere the light follows geometrical optics, as it does within a real lens.
"""

import math

import torch
from torch import Tensor

from optisys.imaging.chief_ray import NUDGE, ChiefRay, aimed, determinant, jacobian, neighbours
from optisys.imaging.pupil import DEGREES, MOST_POINTS, PupilWave
from optisys.imaging.ray_path import NeedsWaves
from optisys.numerics.arithmetic import path_phase, phasor
from optisys.numerics.chebyshev import chebyshev_count, chebyshev_nodes, chebyshev_weights
from optisys.numerics.plane_series import Points
from optisys.numerics.transforms import constant, recomputed

_TARGETS = 5  # along each side of the window; odd, so that one is its middle
_MOST_PRODUCTS = 3e10  # complex ones, past which waves are quicker
_POINTS_AT_ONCE = 2**12
_SINGLE = 1e-4, 3e8  # the error from which, and the products past which, single precision serves
_FAINT = 0.05  # the light's amplitude in the outer part of a window, in L2 of the whole


class HuygensSum:
    """The integral for the points within `half`, (x, y) in m, of a `center` on the detector.

    Attributes:
        directions: the least and the greatest n·sin θ along x and y with which light arrives, [2, 2].
        cone: the most by which those differ at one point from that of the chief ray's wavelet.
        power: all that reaches the detector's plane, in W.
        error: the estimated error of the series; `ray_error` is that of the chief wavelet's phase,
            chiefly from geometrical optics.
        shadow_error: that of the shadows of other rims, as a fraction of the power.
    """

    def __init__(
        self, chief: ChiefRay, center: Tensor, half: Tensor, error: float, pupil: PupilWave | None = None
    ) -> None:
        self.chief, self.center, self.half, self.budget = chief, center, half, error
        self.wavelength = chief.path.wavelength
        for degree in DEGREES:
            self.pupil = pupil if pupil and degree == DEGREES[0] else PupilWave(chief, degree)
            frequencies, misfit = self._trace()
            if misfit <= error:
                break
        else:
            raise NeedsWaves("the wavefront is too irregular for a series")
        self.grid = self.pupil.lattice(frequencies, error)
        if math.prod(self.grid.samples) > MOST_POINTS:
            raise NeedsWaves("the light is far from a focus")
        mask, self.power, self.shadow_error = self.pupil.transmission(self.grid)
        self.points = self.pupil.points(self.grid)
        self.mask = mask * math.prod(self.grid.pitch)
        curvature = 0.0 if chief.path.has_ray_matrices else float(determinant(chief.lever).abs() ** -0.5)
        self.error, self.ray_error = (
            misfit,
            self._common_error + curvature * float(constant(self.wavelength)) / math.tau,
        )

    def field(self, x: Tensor, y: Tensor) -> Tensor:
        """Return u, [y, x], at these offsets from the centre."""
        turn = (-1j) ** ((1 + self.chief.focal_lines()) % 4) * phasor(path_phase(self._path, self.wavelength))
        return self.envelope(x, y) * (turn * phasor(self._on_window(self._common.imag, x, y))).to(
            self.chief.path.device
        )

    def envelope(self, x: Tensor, y: Tensor, faint: float = _FAINT) -> Tensor:
        """Return u without the phase of the chief ray's wavelet. Light far from the spot counts as `faint`.

        The exponent is nearly a sum of a function of x and one of y, so the integral is a few products of matrices: one
        for each y at which the rest is evaluated.
        """
        spot = float(constant(self.pupil.landings - self.center).abs().max()) + self.spot_width
        cross = constant(self._exponents - self._exponents[_TARGETS // 2] - self._exponents[:, _TARGETS // 2, None])
        phase = float((cross + constant(self._exponents)[_TARGETS // 2, _TARGETS // 2]).abs().max())
        inner = phase * min(spot / float(self.half[0]), 1.0)
        count = max(chebyshev_count(inner, self.budget), chebyshev_count(phase, min(self.budget / faint, 0.5)))
        products = count * len(x) * len(y) * len(self.points)
        if products > _MOST_PRODUCTS:
            raise NeedsWaves("the window is many spots wide")
        dtype = torch.float32 if self.budget >= _SINGLE[0] and products > _SINGLE[1] else torch.float64
        device, parts = self.chief.path.device, torch.view_as_real(self._exponents).movedim(-1, 0)
        levels, weights = chebyshev_weights(y / self.half[1], -1, 1, count)
        across, up, at_levels = (self._weights(part).mT for part in (x / self.half[0], y / self.half[1], levels))
        at_points = self.pupil.at(parts, self.points)

        def some(exponents: Tensor, mask: Tensor) -> Tensor:
            column = exponents[:, :, _TARGETS // 2]
            rows = _exponential(up.to(column) @ column) * mask
            lines = torch.einsum("ly,pyxs->lpxs", at_levels.to(column), exponents - column[:, :, None])
            return torch.stack([rows @ _exponential(across.to(column) @ line).mT for line in lines])

        pieces = (
            at_points.to(device, dtype).split(_POINTS_AT_ONCE, -1),
            self.mask.to(device, dtype.to_complex()).split(_POINTS_AT_ONCE),
        )
        run = recomputed if products > 10 * _SINGLE[1] else lambda function, *arguments: function(*arguments)
        sums = sum(run(some, *piece) for piece in zip(*pieces, strict=True))
        total = (sums * weights.to(device)[..., None]).sum(0)
        return total * (self._amplitude * self._on_window(self._common.real, x, y).exp()).to(device)

    @property
    def spot_width(self) -> float:
        """λ / 2·NA, in m."""
        return float(constant(self.wavelength)) / (2 * self.cone)

    def ideal_peak(self) -> Tensor:
        """Return the irradiance at the centre if all wavelets arrived there in phase, in W/m²."""
        amplitudes = self.pupil.at(self._exponents.real[_TARGETS // 2, _TARGETS // 2], self.points).exp()
        opening = self.points.picked(self.pupil.modulus(self.grid).flatten()) * math.prod(self.grid.pitch)
        return (self._amplitude.abs() * (opening * amplitudes).sum()).square().to(self.chief.path.device)

    def _trace(self) -> tuple[Tensor, float]:
        """Aim a wavelet from each node at each target. Return the integrand's frequencies, and the series' error."""
        chief, pupil, middle = self.chief, self.pupil, _TARGETS // 2
        ticks = chebyshev_nodes(_TARGETS)[0]
        targets = self.center + self.half * Points(ticks, ticks, True).listed().view(_TARGETS, _TARGETS, 1, 2)
        guess = constant(pupil.directions + (targets - pupil.landings) @ torch.linalg.pinv(chief.lever).mT)
        leaving = aimed(lambda directions: pupil.wavelets(directions).places, guess, targets + 0 * guess, NUDGE)
        rays = pupil.wavelets(neighbours(leaving, NUDGE), True)
        arriving, spread = rays.directions[..., 0, :], determinant(jacobian(rays.places, NUDGE))
        paths = pupil.path + rays.path[..., 0] + (arriving * (targets - rays.places[..., 0, :])).sum(-1)
        amplitudes = pupil.amplitude * rays.transmission[..., 0] * spread.abs().rsqrt() / self.wavelength
        self._path, self._amplitude = paths[middle, middle, 0], amplitudes[middle, middle, 0]
        exponents = (amplitudes / self._amplitude).log() + 1j * math.tau / self.wavelength * (paths - self._path)
        self._common, self._exponents = exponents[..., 0], exponents - exponents[..., :1]
        arriving, values = constant(arriving), constant(exponents)
        if not (values.isfinite().all() and (constant(spread) * constant(spread).flatten()[0] > 0).all()):
            raise NeedsWaves("the wavelets from the stop cross on the detector")
        self.directions = torch.stack(arriving.flatten(0, 2).aminmax(dim=0), -1)
        self.cone = float((arriving - arriving[:, :, :1]).norm(dim=-1).max())
        own, self._common_error = (
            self._next_term(constant(part)) for part in (self._exponents, self._common[..., None])
        )
        misfit = float((pupil.series.fit(values)[1] - values).abs().square().mean().sqrt())
        frequencies = (constant(pupil.directions) - leaving).abs().amax((0, 1, 2)) / constant(self.wavelength)
        return frequencies, misfit + own

    def _next_term(self, values: Tensor) -> float:
        """Return the error of the series over the window. Each of its terms is less by the window over the lever."""
        terms = (chebyshev_nodes(_TARGETS)[1] + 0j)[-1]
        last = max(float((terms @ values.movedim(axis, 1)).abs().max()) for axis in (0, 1))
        return _FAINT * last * float(self.half.max() / self.chief.lever.norm()) * _TARGETS

    def _weights(self, places: Tensor) -> Tensor:
        return chebyshev_weights(places, -1, 1, _TARGETS)[1]

    def _on_window(self, values: Tensor, x: Tensor, y: Tensor) -> Tensor:
        return self._weights(y / self.half[1]).mT @ values @ self._weights(x / self.half[0])


def _exponential(parts: Tensor) -> Tensor:
    """Return exp(a + ib) of the two parts, [2, ...]."""
    size = parts[0].exp()
    return torch.complex(size * parts[1].cos(), size * parts[1].sin())
