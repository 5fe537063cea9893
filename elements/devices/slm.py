"""A liquid-crystal spatial light modulator."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import torch
from pydantic import Field as Bounds
from torch import Tensor

from optisys import Grid, LengthPair, Wavelength
from optisys.contracts.factors import Factor, Symmetry
from optisys.fields.branches import Branch, BranchSum
from optisys.fields.pixel_outlines import ShadedCells
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Layout,
    Light,
    Limit,
    Outline,
    constant,
    is_varied,
    over_plane,
    phasor,
    ratio,
    real,
    require_memory,
    root,
    span,
    split_pair,
    squared_magnitude,
    warn,
)

from ..common.arguments import CountPair, Exports, Fraction, Positive, SizePair
from ..common.pixels import Pixels, onto_grid
from ..export.pictures import picture_writers
from .phase_cells import PhaseCells
from .phase_correction import SiteSteering
from .phase_designs import Angles, Phase

_LEAST_PARTS = 4  # of a pixel's side, on which crosstalk is worked out
_ROUGH_PARTS = 3  # likewise, from which a plan weighs its light
_NEAR_WRAP = 0.01  # rad
_NOTICEABLE_BEAT = 0.05  # of the power
_STALLS = (
    "this phase is trained from 0, where it wraps to 2π. Crosstalk blurs that jump, and the gradient cannot see past "
    "it, so the training will stall. Start from a phase of π"
)


class SLM(PhaseCells):
    """A phase-only spatial light modulator: each pixel multiplies the light by exp(i·phase), wrapped to 0 to 2π.

    It is opaque outside its pixels, and acts in transmission, since the path is unfolded.

    Args:
        pixel_pitch: of the pixels, in metres.
        pixels: their number, or (x, y). By default the phase's, or else as many as the grid holds.
        phase: radians for each pixel, in any form that a metasurface takes.
        levels: the phase is rounded to this many; gradients pass straight through. By default it is not rounded.
        fill_factor: the fraction of the area that is pixel. The rest is opaque.
        crosstalk: σ, in pixels, of the Gaussian that blurs the wrapped phase.
        wavelength: at which the phase holds; at others it scales as 1/λ. By default it is the same at all.
        center: (x, y).
        two_pi_level: for exported pictures: the grey level that gives 2π. Above 256 they are PNGs of 16 bits.
        sign: for exported pictures: −1 if a higher grey level lowers the phase.
        correction: for exported pictures: radians to add at each pixel, [y, x], which flatten the device.
        unmodulated: the fraction u of the power that the cover reflects with no phase, over the gaps too. The factor is
            then √(1 − u)·exp(i·phase) + √u. That keeps the power of a hologram, but not that of a flat phase, and
            warns past 5 %.

    Example:
        A blaze of four steps puts sinc²(π/4) of the light into its first order.

        >>> slm = el.SLM(pixel_pitch="8 um", phase=(torch.arange(128.0) * torch.pi / 2).expand(128, 128))
        >>> order = el.Detector(window={"size": "1 mm", "center": ["1 mm", 0]})
        >>> system = osy.System("640 nm").add("beam", el.Gaussian("150 um")).add("slm", slm).add("order", order)
        >>> result = system.connect("beam", "slm").connect("slm", "order", "50 mm")()
        >>> round(float(result.metrics["order"]["power"]), 2)
        0.81
    """

    batched_arguments = ("phase", "wavelength")
    unmodulated: Any = 0.0  # for a device that was pickled without it

    def __init__(
        self,
        pixel_pitch: SizePair,
        pixels: CountPair = None,
        phase: Phase = 0.0,
        levels: Annotated[int, Bounds(ge=2)] | None = None,
        fill_factor: Fraction = 1.0,
        crosstalk: Positive = None,
        wavelength: Wavelength = None,
        center: LengthPair = 0.0,
        two_pi_level: Annotated[int, Bounds(ge=2, le=2**16)] = 256,
        sign: Literal[1, -1] = 1,
        correction: Angles = None,
        unmodulated: Fraction = 0.0,
    ) -> None:
        super().__init__()
        if real(unmodulated).ndim:
            raise ArgumentError("unmodulated cannot be batched. Give one value", "unmodulated")
        self.unmodulated = unmodulated
        self.pixel_pitch, self.pixels, self.phase, self.levels = pixel_pitch, pixels, phase, levels
        self.fill_factor, self.crosstalk, self.wavelength, self.center = fill_factor, crosstalk, wavelength, center
        self.two_pi_level, self.sign, self.correction = two_pi_level, sign, correction

    def cells(self, grid: Grid) -> Grid:
        pitch, counts = [span(step)[0] for step in split_pair(self.pixel_pitch)], self._given_counts(grid)
        if counts and self.pixels and counts != self.pixels:
            raise ArgumentError(
                f"phase: expected the shape {self.pixels[::-1]} as [y, x], but got {counts[::-1]}", "phase"
            )
        fitting = [max(math.floor(size / step + 1e-6), 1) for size, step in zip(grid.size, pitch, strict=True)]
        return Grid(counts or self.pixels or fitting, pitch)

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        counts = self.pixels or (self.phase.shape[::-1][:2] if isinstance(self.phase, Tensor) else ())
        counts = counts if len(counts) == 2 or grid is None else self.cells(grid).samples
        blurred = None if self.crosstalk is None else self._with_crosstalk
        pixels = self._values, self.pixel_pitch, self.center, counts, self.fill_factor**0.5, blurred
        return (CoveredPixels(*pixels, self._over_gaps) if self._has_cover else PhasePixels(*pixels),)

    @property
    def _has_cover(self) -> bool:
        return self._given_values is None and (any(span(self.unmodulated)) or is_varied(self.unmodulated))

    @property
    def _over_gaps(self) -> Tensor | None:
        """The cover's amplitude, if it cannot be added to that of the pixels."""
        has_gaps = span(self.fill_factor)[0] < 1 or is_varied(self.fill_factor)
        return root(real(self.unmodulated, "cpu")) if self._has_cover and has_gaps else None

    def _factor(self, phase: Tensor) -> Tensor:
        """Return what a pixel does to the light, for a phase at the light's wavelength."""
        if not self._has_cover:
            return phasor(phase)
        part = real(self.unmodulated, phase.device)
        return root(1 - part) * phasor(phase) + root(part) * (self._over_gaps is None)

    def _with_crosstalk(self, grid: Grid, wavelength: Tensor) -> Tensor:
        pitch = split_pair(self.pixel_pitch)
        if self._given_values is not None:
            return onto_grid(self._given_values, pitch, self.center, grid, self.fill_factor**0.5)
        phase, scale = self._shown(self._phase_on(grid, wavelength)), self._dispersion(wavelength)
        parts = max(math.ceil(span(pitch[0])[0] / min(grid.pitch) - 1e-6), _LEAST_PARTS)
        require_memory(64.0 * phase.numel() * parts**2, phase.device, "this SLM's crosstalk")
        blurred, width = self._blurred(phase, _middles(parts)), real(self.fill_factor, phase.device).sqrt()
        borders = (torch.arange(parts + 1, device=phase.device) / parts - 0.5).double()
        is_open = torch.minimum(torch.maximum(borders, -width / 2), width / 2).diff() * parts
        cover = torch.outer(is_open.repeat(phase.shape[-2]), is_open.repeat(phase.shape[-1]))
        # Each sample takes the mean over the parts that it covers, times the exact fraction of it that is open.
        passed, covered = (
            onto_grid(values, (pitch[0] / parts, pitch[1] / parts), self.center, grid)
            for values in (self._factor(blurred * scale) * cover, cover)
        )
        return passed * ratio(onto_grid(cover.new_ones(phase.shape[-2:]), pitch, self.center, grid, width), covered)

    def _cover_warnings(self, layout: Layout) -> Iterator[str]:
        """The cover's wave and the pixels' interfere, which averages out only over a phase that takes all values."""
        if not self._has_cover or self.is_undesigned or layout.device.type == "meta":
            return
        wavelength, part = self._wavelength_on_device(layout), span(self.unmodulated)[1]
        with torch.no_grad():
            phase = self._shown(self._phase_on(self._grid_of(layout.grid), wavelength)) * self._dispersion(wavelength)
        beat = span(torch.atleast_2d(phase.cos()).mean((-2, -1)).abs())[1]
        if (change := 2 * math.sqrt(part * (1 - part)) * span(self.fill_factor)[1] * beat) > _NOTICEABLE_BEAT:
            yield (
                f"the unmodulated light interferes with this nearly flat phase, which makes the power wrong by about "
                f"{100 * change:.0f} %. Add a blazed grating to the phase, or leave out unmodulated"
            )

    def warnings_for(self, layout: Layout) -> Iterator[str]:
        yield from super().warnings_for(layout)
        yield from self._cover_warnings(layout)

    def limits_for(self, light: Light) -> Iterator[Limit]:
        def on_the_wrap(_: Light) -> Tensor:
            return (torch.cos(self.phase) > math.cos(_NEAR_WRAP)).double().mean()

        yield from super().limits_for(light)
        if self.crosstalk is not None and is_varied(self.phase):
            yield Limit("pixels on the wrap", on_the_wrap, 0.9, lambda _: _STALLS)

    def continuum(self, layout: Layout) -> Continuum | None:
        self._work_out(self._grid_of(layout.grid), layout.wavelength, layout.index)
        for warning in self._cover_warnings(layout):
            warn(warning)
        is_blurred = self.crosstalk is not None and self._given_values is None
        found = self._blurred_continuum(layout) if is_blurred else super().continuum(layout)
        if found is None or (amplitude := self._over_gaps) is None:
            return found
        pixels: Any = self._factors(layout.grid)[0]
        cover = Outline.pixels(amplitude.view(1, 1), pixels.size, self.center)
        return Continuum(outlines=(BranchSum((Branch(found.outlines), Branch((cover,)))),))

    def _blurred_continuum(self, layout: Layout) -> Continuum:
        wavelength = self._wavelength_on_device(layout)
        phase = self._shown(self._phase_on(self._grid_of(layout.grid), wavelength))
        twin, scale, fill = copy.copy(self), self._dispersion(wavelength), self.fill_factor**0.5

        def shade(places: Tensor) -> Tensor:
            return twin._factor(twin._blurred(phase, places * fill / 2) * scale)

        def sharpest(places: Tensor) -> Tensor:
            steps = real([[0, 1, 1], [0, 1, 0], [0, 0, 1]]) * 2 * math.pi * span(scale)[1]
            return phasor(constant(twin._blurred_along(steps, places * real(fill, "cpu") / 2))).chunk(3, -1)[1]

        openings: Any = Outline.pixels(phase.new_ones(phase.shape[-2:]), self.pixel_pitch, self.center, fill)
        rough = self._factor(self._blurred(phase.detach(), _middles(_ROUGH_PARTS)) * scale).detach()
        pitch = tuple(step / _ROUGH_PARTS for step in split_pair(self.pixel_pitch))
        cells = ShadedCells(*vars(Outline.pixels(rough, pitch, self.center)).values(), openings, shade, sharpest)  # type: ignore[call-arg]
        return Continuum(outlines=(cells, openings) if span(fill)[0] < 1 else (cells,))

    def _steering(self, name: str, variant: Callable[..., Any], sites: str, weights: Tensor | None) -> SiteSteering:
        trial = variant({})
        grid, wavelength = self._grid_of(trial.graph.nodes[name]["grid"]), real(trial.wavelength)
        phase = constant(self._phase_on(grid, wavelength))
        if phase.ndim > 2 or wavelength.numel() > 1:
            raise ArgumentError("feedback needs one phase at one wavelength, but this system has a batch")
        weights = self._site_weights if weights is None else weights
        return SiteSteering(trial, name, sites, weights, phase, self._shown(phase) * self._dispersion(wavelength))

    def phase_for(self, angles: Tensor, wavelength: Tensor) -> Tensor:
        if self.crosstalk is not None:  # a small change must not wrap a pixel, or the light would jump
            angles = angles.clamp(0, 2 * math.pi - 1e-9)
        reach = 2 * math.pi * float(real(self._dispersion(wavelength.mean())).mean())
        middle = min(reach / 2, math.pi)  # an angle that the device cannot reach takes the nearer end of its range
        nearest = middle + torch.remainder(angles - middle + math.pi, 2 * math.pi) - math.pi
        return (nearest * (2 * math.pi / reach)).clamp(
            0, 2 * math.pi * (1 - (reach < 2 * math.pi) / (self.levels or 1e9))
        )

    def _values(self, grid: Grid | None, wavelength: Tensor) -> Tensor:
        """Return the transmission of each pixel without crosstalk, [..., y, x]."""
        if self._given_values is not None:
            return self._given_values
        phase = self._phase_on(self._grid_of(grid), wavelength)
        is_plain = self.levels is None and self.wavelength is None  # then wrapping changes nothing
        return self._factor(phase if is_plain else self._shown(phase) * self._dispersion(wavelength))

    def _dispersion(self, wavelength: Tensor) -> Any:
        return 1.0 if self.wavelength is None else over_plane(self.wavelength, wavelength.device) / wavelength

    def _own_pitch(self) -> tuple[Any, Any]:
        if self.pixels is None and not (isinstance(self.phase, Tensor) and self.phase.ndim > 1):
            raise ArgumentError("with no grid, an SLM needs its number of 'pixels', or an array of phases", "pixels")
        return split_pair(self.pixel_pitch)

    def export_writers(self, grid: Grid) -> Exports:
        def levels() -> Tensor:
            phase = self._shown(self._phase_on(grid, real(1.0)))
            if self.correction is not None and self.correction.shape != phase.shape[-2:]:
                raise ArgumentError(f"correction: expected the SLM's shape, {tuple(phase.shape[-2:])} as [y, x]")
            turns = self.sign * (phase + (0 if self.correction is None else self.correction.cpu())) / (2 * math.pi)
            return torch.remainder((turns * self.two_pi_level).round(), self.two_pi_level)

        return picture_writers(levels, is_deep=self.two_pi_level > 256)

    def _shown(self, phase: Tensor) -> Tensor:
        """Return the phase wrapped and rounded, as the device shows it."""
        turns = phase.detach() / (2 * math.pi)
        turns = turns if self.levels is None else (turns * self.levels).round() / self.levels
        return 2 * math.pi * torch.remainder(turns, 1) + (phase - phase.detach())

    def _blurred(self, phase: Tensor, places: Tensor) -> Tensor:
        """Return the phase at some places in each pixel, which are counted in pixels from its centre."""
        return self._blurred_along(self._blurred_along(phase, places).mT, places).mT

    def _blurred_along(self, phase: Tensor, places: Tensor) -> Tensor:
        """Spread each pixel's phase along the last axis by a Gaussian."""
        if real(self.crosstalk).ndim or real(self.fill_factor).ndim:
            raise ArgumentError("crosstalk and fill_factor cannot be batched. Give one value for each")
        reach, device = math.ceil(5 * span(self.crosstalk)[1]) + 1, phase.device
        borders = torch.arange(-reach, reach + 2, device=device)[:, None] - 0.5
        weights = torch.special.ndtr((borders - places.to(device)) / real(self.crosstalk, device)).diff(dim=0)
        index = torch.arange(-reach, phase.shape[-1] + reach, device=device).clamp(0, phase.shape[-1] - 1)
        return (phase[..., index].unfold(-1, 2 * reach + 1, 1) @ (weights / weights.sum(0))).flatten(-2)  # type: ignore[no-any-return]


def _middles(parts: int) -> Tensor:
    """Return those of a pixel's equal parts, in pixels from its centre."""
    return (torch.arange(parts, dtype=torch.float64) + 0.5) / parts - 0.5


@dataclass(frozen=True)
class PhasePixels(Pixels):
    """Pixels of magnitude 1. If they are not uniform, `blurred` gives their means on a given grid."""

    blurred: Callable[[Grid, Tensor], Tensor] | None = None

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return (self.blurred or super().sampled)(grid, wavelength)

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return self.placed(real(1.0, wavelength.device).expand(self.counts[::-1]), grid)


@dataclass(frozen=True)
class CoveredPixels(PhasePixels):
    """Pixels whose values hold the light of their cover, unless that is an amplitude `over_gaps` too."""

    over_gaps: Tensor | None = None

    def sampled(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return super().sampled(grid, wavelength) + self._cover(grid, wavelength.device, 1)

    def mean_square(self, grid: Grid, wavelength: Tensor) -> Tensor:
        values, added = (
            self.values(grid, wavelength),
            real(0.0 if self.over_gaps is None else self.over_gaps, wavelength.device),
        )
        return self.placed(squared_magnitude(values + added) - added**2, grid) + self._cover(grid, wavelength.device, 2)

    def symmetry(self) -> Symmetry:
        return super().symmetry() if self.over_gaps is None else Symmetry()

    def _cover(self, grid: Grid, device: torch.device, exponent: int) -> Tensor | float:
        if self.over_gaps is None:
            return 0.0
        return onto_grid(self.over_gaps.to(device).view(1, 1) ** exponent, self.size, self.center, grid)
