"""Vector fields through a plug-in's method that does not say whether it holds a lens."""

import warnings

import torch
from torch import Tensor

from optisys import Field, Grid, Propagator, SamplingWarning, VectorField
from optisys.plugin import Layout, Light, Limit, Transfer, constant

from ..free_space.spectrum import Spectrum

_LEAST_CHANGE = 1e-3
_NEAR_NYQUIST = 0.9
_DOUBTFUL = 1e-4  # the irradiance on the rim over the peak, or the fraction of the power near the Nyquist frequency


def is_shift_invariant(method: Propagator, source: Layout, distance: Tensor, to: Grid) -> bool:
    """Whether moving the light only moves its result, as in free space. A lens or a stop does more than that.

    A spectral matrix may go before such a method alone. The test is a patch of seeded noise in two places.
    """
    generator, moves = torch.Generator().manual_seed(0), [count // 8 for count in source.grid.samples]
    x, y = (torch.linspace(-1, 1, count, dtype=torch.float64).abs() * (count > 1) for count in source.grid.samples)
    noise = torch.randn(source.grid.shape, generator=generator, dtype=torch.complex128) * (x < 0.7) * (y[:, None] < 0.7)
    moved = Grid.along(
        *(axis.shifted(move * pitch) for axis, move, pitch in zip(to.axes, moves, source.grid.pitch, strict=True))
    )
    blank = Field.zeros(source.replace(batch_shape=()))

    def carried(data: Tensor, window: Grid) -> Tensor:
        return constant(method(blank.replace(data.to(source.device, source.dtype)), distance, window).data)

    with (
        torch.no_grad(),
        torch.random.fork_rng(devices=[]),
        warnings.catch_warnings(action="ignore", category=SamplingWarning),
    ):
        first = carried(noise, to)
        second = carried(noise.roll(moves[::-1], (0, 1)), moved)
    # A method that ignores its window, as a plain FFT does, moves the samples instead.
    results = [second, second.roll([-move for move in moves[::-1]], (-2, -1))] if to == source.grid else [second]
    return any(bool((result - first).norm() <= _LEAST_CHANGE * first.norm()) for result in results)


def completed_on_window(field: VectorField, name: str) -> VectorField:
    """Return a field of Ex and Ey, with a warning if its window cannot give the other four by Maxwell's equations."""

    def doubtful(light: Light) -> Tensor:
        power = light.transverse_irradiance()
        rims = [
            power.narrow(axis, end, 1).amax((-2, -1)) for axis in (-1, -2) for end in (0, -1) if power.shape[axis] > 1
        ]
        cut = torch.stack([*rims, power.new_zeros(power.shape[:-2])]).amax(0) / power.amax((-2, -1))
        limits = (_NEAR_NYQUIST / (2 * pitch) for pitch in light.grid.pitch)
        return torch.maximum(cut.nan_to_num(), Spectrum(light.components(), light.grid).fraction_beyond(*limits))

    warning = (
        f"{name} is not free space, so Ez and H come from Ex and Ey on the window, which cuts or under-samples this "
        "light. Widen or refine the window, or give the method a lens_matrix"
    )
    if field.grid.even:
        Transfer(name, limits=(Limit("light at the window's limits", doubtful, _DOUBTFUL, lambda _: warning),)).check(
            field
        )
    return field
