"""One-way propagation through an inhomogeneous medium, by split steps.

With n = n̄ + δ, each plane wave obeys ∂û/∂z = i·kz·û + i·k·F[δ·u] / cos θ, where kz and θ are those in n̄. The factor
1/cos θ, which the usual beam propagation method leaves out, makes single scattering exact at any angle.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import scipy.fft
import torch
from torch import Tensor

from optisys import Grid
from optisys.plugin import Axis, over_plane, path_phase, phasor, recomputed, root

_LEAST_COSINE = 0.25
_ABSORBED = 12.0  # nepers, for the steepest light that crosses the absorbing rim
_RIM, _THINNEST_RIM = 0.04, 12  # of the grid's width, and in samples


def with_rim(grid: Grid) -> Grid:
    """Return a grid with room for an absorbing rim."""

    def widened(axis: Axis) -> Axis:
        count = axis.samples + 2 * max(math.ceil(_RIM * axis.samples), _THINNEST_RIM)
        while scipy.fft.next_fast_len(count, real=True) != count:
            count += 1
        shift = (count - axis.samples) % 2 * axis.pitch / 2
        return Axis(count, axis.pitch, axis.center + shift) if axis.samples > 1 else axis

    return Grid.along(*map(widened, grid.axes))


@dataclass(frozen=True)
class SplitStep:
    """The steps through one medium.

    Attributes:
        grid: on which it runs; `inner` is the part that absorbs nothing.
        wavelength: in air; it and the `reference` index are [..., 1, 1] or have no axes.
    """

    grid: Grid
    inner: Grid
    wavelength: Tensor
    reference: Tensor
    thickness: Tensor

    def through(
        self, light: Tensor, layers: Sequence[Any], index_of: Callable[[Any], Tensor], watch: Any = None
    ) -> Tensor:
        """Return the light, [..., y, x], behind equal layers. The backward pass stores 2·√layers planes.

        Args:
            index_of: gives a layer's index, [..., y, x]. Layers that are the same object are worked out once.
            watch: is called with the light and its spectrum behind each layer.
        """
        step, dtype = self.thickness / len(layers), light.dtype
        half, whole = self.transfer(step / 2).to(dtype), self.transfer(step).to(dtype)
        rate, obliquity, absorber = math.tau / self.wavelength * step, self._obliquity().to(dtype), self._absorber(step)
        obliquity, absorber = 1j * obliquity, absorber.to(dtype.to_real())

        def some(spectrum: Tensor, first: int, *group: Any) -> Tensor:
            last = object()
            for number, layer in enumerate(group, first):
                if layer is not last:
                    phase = rate * (index_of(last := layer) - self.reference)
                    screen = (torch.exp(1j * phase) if phase.is_complex() else phasor(phase)).to(dtype) * absorber
                    phase = phase.to(dtype if phase.is_complex() else absorber.dtype)
                field = torch.fft.ifft2(spectrum * (whole if number else half)) * screen
                spectrum = torch.addcmul(torch.fft.fft2(field), obliquity, torch.fft.fft2(field * phase))
                if watch:
                    watch(field, spectrum)
            return spectrum

        front, back = (self._face(index_of(layer)).to(absorber.dtype) for layer in (layers[0], layers[-1]))
        spectrum, size = torch.fft.fft2(light * front), math.isqrt(len(layers))
        for first in range(0, len(layers), size):
            spectrum = recomputed(some, spectrum, first, *layers[first : first + size])
        return torch.fft.ifft2(spectrum * half) / back  # type: ignore[no-any-return]

    def _face(self, index: Tensor) -> Tensor:
        """Return √n over its mean. With 1/cos θ, the steps carry that times the field of the one-way equation."""
        index = torch.atleast_2d(index.real)
        return torch.exp((index - index.mean((-2, -1), keepdim=True)) / (2 * self.reference))

    def transfer(self, distance: Tensor) -> Tensor:
        """Return that of the reference medium, [..., y, x]."""
        squared, wavelength = self._squared_sines(), self.wavelength / self.reference
        lag = torch.where(squared < 1, squared / (1 + root(1 - squared)), 1)
        rate = math.tau / wavelength * distance
        return phasor(path_phase(distance, wavelength) - rate * lag) * torch.exp(-rate * root(squared - 1))

    def _squared_sines(self) -> Tensor:
        x, y = (
            torch.fft.fftfreq(axis.samples, axis.pitch, dtype=torch.float64, device=self.wavelength.device)
            for axis in self.grid.axes
        )
        return (x**2 + y[:, None] ** 2) * (self.wavelength / self.reference) ** 2  # type: ignore[no-any-return]

    def _obliquity(self) -> Tensor:
        """Return 1/cos θ − 1, which is held near grazing waves."""
        squared = self._squared_sines()
        return ((1 - squared).clamp(min=_LEAST_COSINE**2).rsqrt() - 1) * (squared < 1)

    def _absorber(self, step: Tensor) -> Tensor:
        loss: Any = 0 * step
        for at, axis, inner in zip(self.grid.coordinates(step.device), self.grid.axes, self.inner.axes, strict=True):
            if rim := (axis.size - inner.size) / 2:
                slope = (self.wavelength / self.reference / (2 * axis.pitch)).detach().amax().clamp(max=1)
                depth = (((at - inner.center).abs() - inner.size / 2) / rim).clamp(min=0)
                loss = loss + 1.5 * _ABSORBED * slope / rim * depth**2
        return over_plane(1.0, step.device) * torch.exp(-loss * step.detach())
