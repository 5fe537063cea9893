"""The irradiance near a focus, from one plane wave for each ray that leaves the stop.

It is Huygens' integral with each wavelet taken as plane where its own ray lands, once the curvature that they all share
is taken out. Rays and their interference are right, and only the phase of the rim's wave is not, far from its ray. One
non-uniform FFT gives a window of any width.
"""

import math

import torch
from torch import Tensor

from optisys.imaging.chief_ray import NUDGE, ChiefRay, determinant, jacobian, neighbours
from optisys.imaging.pupil import DEGREES, MOST_POINTS, PupilWave
from optisys.imaging.ray_path import NeedsWaves
from optisys.numerics.arithmetic import phasor, root
from optisys.numerics.nonuniform import WaveSum
from optisys.numerics.transforms import constant, is_varied

_RIM_WAVE = 0.5  # the image's error for each radian that the wavelets differ by, over the spot and one spot width
_SCATTERED = 0.003  # that for each radian at the window's edge, if pixels send light there


class DebyeSum:
    """The sum for the points within a `radius` in m of the chief ray.

    Attributes:
        spot_width: λ / 2·NA in m, for the steepest wave.
        power: all that reaches the detector's plane, in W.
        blur: the radius of the rays' spot, in m.
        error: the estimated relative error of a picture's image, from the series and the shadows of other rims.
        rim_error: a generous estimate of that from the phase of the rim's wave.
    """

    def __init__(self, chief: ChiefRay, radius: float, error: float) -> None:
        self.budget, self.device, wavelength = error, chief.path.device, chief.path.wavelength
        for degree in DEGREES:
            pupil = PupilWave(chief, degree)
            curvatures = _curvatures(pupil)
            curvature = (curvatures[0] + curvatures[0].mT) / 2
            offsets = pupil.landings - chief.landing
            turns = pupil.arriving - constant(pupil.arriving[0]) - offsets @ curvature.mT
            paths = pupil.whole_path - ((pupil.arriving - offsets @ curvature.mT / 2) * offsets).sum(-1)
            phases = math.tau / wavelength * (paths - constant(paths[0]))
            slopes = pupil.series.gradient(turns.mT).permute(2, 1, 0) / chief.half
            sizes = determinant(slopes).abs().sqrt() * root(pupil.passed) / wavelength
            logarithms = (pupil.amplitude / constant(pupil.amplitude[0]) * sizes / constant(sizes[0])).log()
            values = torch.stack(
                [logarithms.real, logarithms.imag + phases, *(math.tau * radius / wavelength * turns).mT]
            )
            misfit = float(constant(pupil.series.fit(values)[1] - values)[:2].square().mean().sqrt())
            if misfit <= error:
                break
        else:
            raise NeedsWaves("the wavefront is too irregular for a series")
        blur, shortest = float(constant(offsets).norm(dim=-1).max()), float(constant(wavelength))
        self.spot_width = shortest / (2 * float(constant(turns).norm(dim=-1).max()))
        mismatch = math.pi / shortest * float(constant(curvatures - curvature).abs().max())
        self.blur, self.has_pixels = blur, pupil.has_pixels
        self.rim_error = _RIM_WAVE * mismatch * self.spot_width * (blur + self.spot_width)
        self.rim_error += _SCATTERED * mismatch * radius**2 * pupil.has_pixels
        areas = constant(determinant(slopes))
        if blur > radius or not bool((areas * areas[0] > 0).all()):
            raise NeedsWaves("the rays do not meet near a focus")
        grid = pupil.lattice(constant(slopes).norm(dim=1).amax(0) * (radius + blur) / shortest, error)
        if math.prod(grid.samples) > 8 * MOST_POINTS:
            raise NeedsWaves("the light is far from a focus")
        mask, self.power, shadow_error = pupil.transmission(grid)
        logarithm, phase, *turned = pupil.at(values, pupil.points(grid))
        scale = constant(pupil.amplitude[0].abs() * sizes[0]) * math.prod(grid.pitch)
        self._amplitudes, self._frequencies = (
            mask * (scale * logarithm.exp()) * phasor(phase),
            torch.stack(turned) / (math.tau * radius),
        )
        self.error = misfit + shadow_error

    def envelope(self, count: int, pitch: float) -> Tensor:
        """Return the field but for a smooth phase, [y, x], at 2·`count` + 1 samples along each axis."""
        cycles, waves = self._frequencies * pitch, self._amplitudes.to(self.device)[None]
        summed = WaveSum(constant(cycles), (count, count), self.budget, waves)
        shifts = (cycles - cycles.detach()).to(self.device) if is_varied(cycles) else ()
        return summed.with_shifts(waves, shifts)


def _curvatures(pupil: PupilWave) -> Tensor:
    """Return that of each node's wavelet on the detector: the change of n·sin θ with place, [node, 2, 2]."""
    rays = pupil.wavelets(neighbours(pupil.directions, NUDGE))
    return jacobian(rays.directions, NUDGE) @ torch.linalg.pinv(jacobian(rays.places, NUDGE))  # type: ignore[no-any-return]
