"""Weighted Gerchberg-Saxton to a picture, whose pixels are judged together by their root mean square."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from optisys.plugin import ArgumentError, brief, phasor, ratio, real, squared_magnitude

_LARGEST_STEP, _GAIN = 1.3, 0.8  # of a weight
_FAINT = 0.03  # of the peak: darker pixels are not weighted


def checked_picture(picture: Tensor) -> Tensor:
    """Return relative irradiances, [y, x], on the CPU."""
    if picture.ndim != 2 or picture.is_complex() or picture.min() < 0 or picture.max() == 0:
        raise ArgumentError(
            f"phase: a picture is irradiances [y, x], none negative and not all zero; not {brief(picture)}"
        )
    return real(picture.detach(), "cpu") / picture.max().cpu()


def design_picture(
    forward: Callable[[Tensor, bool], Tensor],
    back: Callable[[Tensor], Tensor],
    start: Tensor,
    wanted: Tensor,
    iterations: int,
) -> Tensor:
    """Return the angles, [y, x], with which the irradiance at some points, [point], follows a picture.

    Args:
        forward: gives the amplitudes, [..., point], for some angles. It is told when the phases there are fixed.
        back: the adjoint.
        start: amplitudes whose phases begin the search.
    """
    weights, directions, best = wanted.sqrt(), start, (math.inf, torch.empty(0))
    for iteration in range(iterations):
        sizes = squared_magnitude(directions).reshape(-1, len(wanted)).sum(0).sqrt()
        angles = torch.remainder(back(directions * ratio(weights, sizes)).angle().double(), 2 * math.pi)
        amplitudes = forward(angles, is_fixed := iteration >= iterations // 2)
        found = squared_magnitude(amplitudes).reshape(-1, len(wanted)).sum(0).double()
        found = found * ratio(wanted @ wanted, found @ wanted)
        best = min(best, (float((found - wanted).norm()), angles), key=lambda item: item[0])
        change = ((wanted + _FAINT) / (found + _FAINT)) ** (_GAIN / 2)
        weights = weights * change.clamp(1 / _LARGEST_STEP, _LARGEST_STEP)
        directions = directions if is_fixed else amplitudes
    if not math.isfinite(best[0]):
        raise ArgumentError("phase: no light passes from this device to the picture", "phase")
    return best[1]


def picture_behind_lens(
    x: Tensor, y: Tensor, fx: Tensor, fy: Tensor, picture: Tensor, seed: int, iterations: int
) -> Tensor:
    """Return the phase on evenly lit cells at x and y that sends a picture, [fy, fx], to these spatial frequencies."""
    to_x, to_y = (phasor(-math.tau * torch.outer(f, positions)) for f, positions in ((fx, x), (fy, y)))
    turns = torch.rand(picture.numel(), generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
    return design_picture(
        lambda angles, _: (to_y @ phasor(angles) @ to_x.mT).flatten(),
        lambda sent: to_y.mH @ sent.view(picture.shape) @ to_x.conj(),
        phasor(math.tau * turns),
        picture.flatten(),
        iterations,
    )
