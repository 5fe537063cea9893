"""Functions that are confined both in space and in frequency, from the window exp(β·(√(1 − u²) − 1)).

With β = ln(1 / error), a step of width w has no frequency above β / (π·w), to that error. The window is that of
Barnett, Magland and af Klinteberg (arXiv:1808.06736), which is as good as Kaiser's and needs no Bessel function.
"""

import functools
import math

import torch
from torch import Tensor

from optisys.numerics.transforms import outside_transforms

_STEP_INTERVALS = 512
_INTERVALS_PER_SAMPLE = 96


def taper_space_bandwidth(error: float) -> float:
    """Return the least product of a step's width and its highest frequency, in cycles."""
    return math.log(1 / error) / math.pi


def smooth_step(position: Tensor, error: float) -> Tensor:
    """Return a step that is 0 up to the position 0, and 1 from 1 on."""
    return _running_integral(_table(False, 1.0, error), 1.0, 2 * position - 1)


def sinc_kernel(steps: Tensor, reach: float, error: float) -> Tensor:
    """Return the weight of a sample that lies `steps` away in band-limited interpolation, up to `reach` samples."""
    return torch.sinc(steps) * _window(steps / reach, error)


def band_limited_edge(steps: Tensor, reach: float, error: float) -> Tensor:
    """Return the integral of `sinc_kernel`: an edge from 0 to 1, whose spectrum is right within the kernel's band."""
    return _running_integral(_table(True, reach, error), reach, steps)


def _window(position: Tensor, error: float) -> Tensor:
    inside = position.abs() < 1
    root = torch.where(inside, 1 - position**2, 1).sqrt()
    return (torch.exp(math.log(error) * (1 - root)) - error) / (1 - error) * inside


@functools.lru_cache(maxsize=64)
def _table(is_kernel: bool, reach: float, error: float) -> Tensor:
    """Return for each interval the integral so far, the first slope, the increase and the last slope."""
    intervals = 2 * math.ceil(reach * _INTERVALS_PER_SAMPLE) if is_kernel else _STEP_INTERVALS
    with outside_transforms(), torch.inference_mode(False):
        places = torch.linspace(-reach, reach, 2 * intervals + 1, dtype=torch.float64)
        values = sinc_kernel(places, reach, error) if is_kernel else _window(places, error)
        slopes, areas = values[::2], (values[:-2:2] + 4 * values[1::2] + values[2::2]) / 6
        return torch.stack([areas.cumsum(0) - areas, slopes[:-1], areas, slopes[1:]], -1) / areas.sum()


def _running_integral(table: Tensor, reach: float, at: Tensor) -> Tensor:
    """Return the integral from −reach up to `at` over the whole, by Hermite's cubics."""
    place = ((at / reach + 1) * (len(table) / 2)).clamp(0, len(table))
    index = place.detach().long().clamp(max=len(table) - 1)
    part, (start, first, area, last) = place - index, table.to(at.device)[index].unbind(-1)
    value = start + part * (first + part * (3 * area - 2 * first - last + part * (first + last - 2 * area)))
    return torch.where(at >= reach, 1.0, value)
