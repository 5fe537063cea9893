"""Finding the slope and the spread of an element that does not state them, by trying it on even light."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from optisys.contracts.element import Element, ThinElement, is_overridden
from optisys.contracts.phase_sampling import Slope, slope_of_phase
from optisys.fields.boxes import Box
from optisys.fields.field import Field
from optisys.fields.grid import Axis, Grid
from optisys.fields.layout import Layout
from optisys.fields.vector_field import VectorField
from optisys.numerics.arithmetic import phasor, squared_magnitude
from optisys.numerics.tapers import smooth_step, taper_space_bandwidth
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import constant
from optisys.runtime.places import without_warnings

Phase = Callable[[Tensor, Tensor], Tensor]

_LATTICE, _DEGREE = 41, 4
_LINES = (0.13, 0.5, 0.69)
_AREA_SAMPLES = 2**20
_AREA_COUNTS = (250, 384, 675, 1280, 2250)
_OVERHANG = 0.25
_FEWEST, _MOST = 2**12, 2**18
_POWERS = [(m, n) for m in range(_DEGREE + 1) for n in range(_DEGREE + 1 - m) if m or n]


def transmission_of(element: Element, layout: Layout, grid: Grid) -> Tensor:
    """Return what an element makes of light that is 1 all over a grid, [member, y, x], on the CPU."""
    blank = Field.zeros(layout.replace(grid=grid))
    even = blank.replace(torch.ones_like(blank.data))
    with torch.random.fork_rng(devices=[]), without_warnings(), torch.no_grad():
        try:
            light = element.forward(even)
        except Exception:  # it may act on polarisation
            light = element.forward(VectorField.like(even, torch.stack([even.data, (0.5 + 0.8j) * even.data], -3)))
    if light.grid != grid:
        raise ValueError("the element changes its grid")
    return constant(light.components()).cpu().to(torch.complex128).reshape(-1, *grid.shape)


def can_probe(element: Element, layout: Layout) -> bool:
    """Whether an element runs on a grid that is not its node's. A plug-in may fail there in any way."""
    try:
        transmission_of(element, layout, Grid((7, 5), 10 * span(layout.wavelength)[0]))
    except Exception:
        return False
    return True


def probe(element: Element, layout: Layout, box: Box, error: float, most: float) -> tuple[Slope, tuple[float, float]]:
    """Return the gradient of the smooth part of an element's phase over a box, and the frequencies of the rest.

    The smooth part is its `smooth_phase`, or else a polynomial. What never ends, such as an edge's spectrum, is cut at
    `most` cycles across the box.
    """
    values, wavelength = partial(transmission_of, element, layout), span(layout.wavelength)[0]
    axes = [Axis(_LATTICE, max(high - low, wavelength) / (_LATTICE - 1), (low + high) / 2) for low, high in box]
    found, weights = _local_slopes(values, axes, min(wavelength / 16, axes[0].pitch / 64))
    phase = _stated_phase(element, layout) or _fitted_phase(found, weights, axes)
    slope = slope_of_phase(phase, layout.replace(device=torch.device("cpu")))
    spread, all_over = [], _area_spreads(values, phase, axes, error, len(weights))
    for number, smooth in enumerate(slope(*Grid.along(*axes).coordinates())):
        rest = span((found[number] - smooth.reshape(-1, *smooth.shape[-2:])).abs() * weights)[1] / (2 * math.pi)
        lines = [_line_spread(values, phase, axes, number, place, rest, error) for place in _LINES]
        cut = most / axes[number].size + 2 * rest
        spread.append(max(rest, *(cut if item is None else item for item in (*lines, all_over[number]))))
    return slope, (spread[0], spread[1])


def spread_within(values: Callable[[Grid], Tensor], size: Sequence[float], error: float) -> tuple[float, float]:
    """Return the frequencies along x and y past which a smooth factor, [..., y, x], has no power within a rectangle.

    Two samplings must agree on them, since a fine ripple may alias on one. They are rounded up to a few in an octave.
    """
    found: list[float | None] = [None, None]
    for count in _AREA_COUNTS:
        grid = Grid.along(*(_overhanging(Axis(1, side), count) for side in size))
        samples = (values(grid) + torch.zeros(grid.shape)).reshape(-1, *grid.shape)
        sizes = samples.abs()  # the window blurs only a factor that reaches it
        blurs = bool(sizes[:, count // 7].max().maximum(sizes[..., count // 7].max()) > 0.01 * sizes.max())
        before, found = (
            found,
            [_spread(samples.movedim(-1 - n, -1), axis, error, blurs) for n, axis in enumerate(grid.axes)],
        )
        if all(
            a is not None and b is not None and abs(a - b) <= 0.2 * b + 2 / side
            for a, b, side in zip(before, found, size, strict=True)
        ):
            break
    x, y = (
        0.5 / axis.pitch if item is None else item + 2 / axis.size for item, axis in zip(found, grid.axes, strict=True)
    )
    return 2 ** (math.ceil(4 * math.log2(x)) / 4), 2 ** (math.ceil(4 * math.log2(y)) / 4)


def _stated_phase(element: Element, layout: Layout) -> Phase | None:
    if not (isinstance(element, ThinElement) and is_overridden(element, "smooth_phase", ThinElement)):
        return None
    wavelength, origin = element._wavelength_on_device(layout), real([[0.0]], layout.device)
    if element.smooth_phase(origin, origin, wavelength) is None:
        return None

    def phase(x: Tensor, y: Tensor) -> Tensor:
        values = element.smooth_phase(x.to(layout.device), y.to(layout.device), wavelength)
        return constant(values).cpu() + 0 * x * y  # type: ignore[arg-type]

    return phase


def _local_slopes(values: Callable[[Grid], Tensor], axes: list[Axis], step: float) -> tuple[Tensor, Tensor]:
    """Return the phase's gradient, [axis, member, y, x], and where it counts: in light, and away from any jump."""
    middle, slopes = values(Grid.along(*axes)), []
    counts = middle.abs() > 1e-3 * middle.abs().max()
    for number in range(2):
        moved = (
            Grid.along(*(axis.shifted(side * step * (n == number)) for n, axis in enumerate(axes))) for side in (-1, 1)
        )
        before, after = ((values(grid) * middle.conj()).angle() for grid in moved)
        counts &= (before + after).abs() < 0.02 * (after - before).abs() + 1e-9
        slopes.append((after - before) / (2 * step))
    return torch.stack(slopes), counts.double()


def _fitted_phase(slopes: Tensor, weights: Tensor, axes: list[Axis]) -> Phase:
    """Return, for each member, the polynomial whose gradient is nearest to the slopes."""
    u, v = np.meshgrid(*[np.linspace(-1, 1, _LATTICE)] * 2)
    along_x = np.stack([m * u ** max(m - 1, 0) * v**n for m, n in _POWERS], -1) / axes[0].reach
    along_y = np.stack([n * u**m * v ** max(n - 1, 0) for m, n in _POWERS], -1) / axes[1].reach
    basis, fits = np.stack([along_x, along_y]), []
    for found, counts in zip(slopes.unbind(1), weights.bool().numpy(), strict=True):
        terms, wanted = basis[:, counts].reshape(-1, len(_POWERS)), found.numpy()[:, counts].ravel()
        fits.append(np.linalg.lstsq(terms, wanted, rcond=1e-4)[0] if len(wanted) else np.zeros(len(_POWERS)))
    coefficients = real(np.array(fits))[..., None, None]

    def phase(x: Tensor, y: Tensor) -> Tensor:
        u, v = ((at - axis.center) / axis.reach for at, axis in zip((x, y), axes, strict=True))
        return torch.stack([coefficients[:, term] * u**m * v**n for term, (m, n) in enumerate(_POWERS)]).sum(0)

    return phase


def _line_spread(
    values: Callable[[Grid], Tensor],
    phase: Phase,
    axes: list[Axis],
    number: int,
    place: float,
    rest: float,
    error: float,
) -> float | None:
    """Return the spread of one finely sampled line of the transmission."""
    own, other = axes[number], axes[1 - number]
    count = min(max(2 ** math.ceil(math.log2(12 * rest * own.size + 1)), _FEWEST), _MOST)
    line = _overhanging(own, count)
    grid = Grid.along(*[line, Axis(2, line.pitch, other.first + place * other.size)][:: 1 - 2 * number])
    return _spread(_without_phase(values, phase, grid).movedim(-1 - number, -1), line, error)


def _area_spreads(
    values: Callable[[Grid], Tensor], phase: Phase, axes: list[Axis], error: float, members: int
) -> list[float | None]:
    """Return the spreads along x and y of all the transmission, which shows features that lie on no line."""
    count = max(2 ** int(math.log2(_AREA_SAMPLES / members) / 2), 64)
    grid = Grid.along(*(_overhanging(axis, count) for axis in axes))
    left = _without_phase(values, phase, grid)
    return [_spread(left.movedim(-1 - number, -1), axis, error) for number, axis in enumerate(grid.axes)]


def _overhanging(axis: Axis, count: int) -> Axis:
    return Axis(count, axis.size * (1 + 2 * _OVERHANG) / count, axis.center)


def _without_phase(values: Callable[[Grid], Tensor], phase: Phase, grid: Grid) -> Tensor:
    return values(grid) * phasor(-phase(*grid.coordinates()).reshape(-1, *grid.shape))


def _spread(lines: Tensor, axis: Axis, error: float, blurs: bool = True) -> float | None:
    """Return the frequency past which some lines, [member, line, sample], have no power; none if there is no end."""
    overhang = axis.size * _OVERHANG / (1 + 2 * _OVERHANG)
    depth = (axis.size / 2 - (axis.coordinates() - axis.center).abs()) / overhang
    power = squared_magnitude(torch.fft.fft(lines * smooth_step(depth, error))).sum(-2)
    frequencies, order = torch.fft.fftfreq(axis.samples, axis.pitch, dtype=torch.float64).abs().sort(descending=True)
    beyond = power[:, order].cumsum(-1)
    highest = float((frequencies * (beyond > error**2 * beyond[:, -1:])).max())
    return (
        None
        if highest * axis.pitch > 0.4
        else max(highest - 0.5 * blurs * taper_space_bandwidth(error) / overhang, 0.0)
    )
