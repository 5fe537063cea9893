"""The cells of a wide metasurface, worked out for one tile at a time and never held whole."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from optisys import Grid
from optisys.contracts.factors import radial_values
from optisys.plugin import Continuum, Outline, constant, is_varied, phasor, real

from ..common.arguments import Slope
from ..optics.lenses import LensFactor, lens_phase
from .atom_tables import AtomTable, pick_bins, pillar_choices

WIDE, MOST_WHOLE = 1024**2, 4096**2
"""The cells past which a metasurface with no grid is evaluated in tiles: if it is a lens, and whatever it is."""

_SHOWN = 1024  # cells along the middle part that a report shows
_FIT_RESIDUAL = 0.3  # of the rms slope, within which a phase counts as a lens


@dataclass(frozen=True)
class LensPhase:
    """The phase of a hyperbolic lens in radians, as a function of x and y. Its wavelength is that in the medium."""

    focal_length: float
    wavelength: float
    center: tuple[float, float]

    def __call__(self, x: Tensor, y: Tensor) -> Tensor:
        squares = (x - self.center[0]) ** 2 + (y - self.center[1]) ** 2
        return lens_phase(squares, real(self.focal_length), real(self.wavelength), "hyperbolic")

    @property
    def slope(self) -> Slope:
        return LensFactor(self.center, self.focal_length).slope(real(self.wavelength))

    @classmethod
    def fitted(cls, x: Tensor, phase: Tensor, wavelength: float, center: tuple[float, float]) -> "LensPhase | None":
        """Return the lens whose rays are nearest to those of a line of cells through the centre, if they are near."""
        steps = torch.remainder(phase.diff() + math.pi, 2 * math.pi) - math.pi
        sines, places = (
            (steps / x.diff() * wavelength / (2 * math.pi)).clamp(-0.99, 0.99),
            (x[1:] + x[:-1]) / 2 - center[0],
        )
        slopes = sines.asin().tan()
        power = float(-(places * slopes).sum() / places.square().sum())
        is_lens = (slopes + power * places).norm() < _FIT_RESIDUAL * slopes.norm()
        return cls(1 / power, wavelength, center) if is_lens else None


@dataclass(frozen=True)
class CellPhases:
    """The rule for the cells of a phase-only metasurface: its recipe's lens, its own phases, and its radial profile."""

    lens: LensPhase | None
    center: tuple[float, float]
    step: float

    def __call__(self, x: Tensor, y: Tensor, phase: Tensor, profile: Tensor) -> tuple[Tensor | None, Tensor]:
        """Return no amplitude and the phase, [..., y, x], at x, [1, x], and y, [y, 1]."""
        phase = phase + x * 0 + y * 0 if self.lens is None else self.lens(x, y)
        if len(profile):
            phase = phase + radial_values(profile, x - self.center[0], y - self.center[1], self.step)
        return None, phase


@dataclass(frozen=True)
class PickedPillars:
    """The rule for pillars that are picked for a phase. The gradient is that of a pillar which has that very phase."""

    wanted: CellPhases
    atoms: AtomTable
    design_wavelength: float

    def sizes(self, x: Tensor, y: Tensor, phase: Tensor, profile: Tensor) -> Tensor:
        """Return the pillars' sizes in metres, [y, x]."""
        return pillar_choices(self.atoms, self.design_wavelength)[pick_bins(self.wanted(x, y, phase, profile)[1])]

    def __call__(
        self, x: Tensor, y: Tensor, phase: Tensor, profile: Tensor, wavelength: Tensor
    ) -> tuple[Tensor, Tensor]:
        wanted = self.wanted(x, y, phase, profile)[1]
        sizes, bins = pillar_choices(self.atoms, self.design_wavelength).to(x.device), pick_bins(wanted).flatten()
        choices = self.atoms.transmission([sizes], wavelength[..., 0] if wavelength.ndim else wavelength)[..., 0]
        amplitude, found = (
            part.index_select(-1, bins).unflatten(-1, wanted.shape) for part in (choices.abs(), choices.angle())
        )
        return amplitude, found + (wanted - wanted.detach()) if is_varied(wanted) else found


@dataclass(frozen=True)
class GivenPillars:
    """The rule for pillars whose sizes are an array."""

    atoms: AtomTable

    def __call__(self, x: Tensor, y: Tensor, sizes: Tensor, wavelength: Tensor) -> tuple[Tensor, Tensor]:
        amplitude, phase = self.atoms.polar([sizes], wavelength)
        return amplitude[..., 0], phase[..., 0]


@dataclass(frozen=True)
class WideDevice:
    """A wide device: where its cells are, the rule that gives their amplitude and phase, and the tensors that reads."""

    cells: Grid
    rule: Any
    inputs: tuple[Tensor, ...]

    def continuum(self, carrier: LensPhase | None, rim: Outline) -> Continuum:
        """Return the device as a smooth carrier, times tiles that hold all the rest. That is exact for any carrier."""
        tiles = Outline.tiles(self.rule, self.inputs, self.cells, carrier, isinstance(self.rule, CellPhases))
        if carrier is None:
            return Continuum(outlines=(tiles, rim))
        return Continuum(
            lambda field: field.times(phasor(carrier(*field.grid.coordinates(field.device)))),
            (tiles, rim),
            carrier.slope,
            keeps_power=True,
        )

    def arguments(self, columns: slice, rows: slice) -> list[Tensor]:
        """Return the rule's arguments for some of the cells, on the CPU and with no gradient."""
        parts = (constant(part) for part in self.inputs)
        cut = [(part[rows, columns] if part.shape == self.cells.shape else part).cpu() for part in parts]
        return [self.cells.x[None, columns], self.cells.y[rows, None], *cut]

    def phase(self, columns: slice, rows: slice) -> Tensor:
        """Return the phase of some of the cells, [y, x]; of a batch of wavelengths, at the first."""
        phase: Tensor = self.rule(*self.arguments(columns, rows))[1]
        return phase.reshape(-1, *phase.shape[-2:])[0]

    def fitted_lens(self, wavelength: float) -> LensPhase | None:
        """Return the lens that is nearest to the middle row of cells, if any is near."""
        row = slice(self.cells.samples[1] // 2, self.cells.samples[1] // 2 + 1)
        return LensPhase.fitted(self.cells.x, self.phase(slice(None), row)[0], wavelength, self.cells.center)

    def middle(self) -> tuple[Tensor, Grid]:
        """Return the phase of the middle cells, and where they are."""
        x, y = (slice(max(count - _SHOWN, 0) // 2, min((count + _SHOWN) // 2, count)) for count in self.cells.samples)
        return self.phase(x, y), part_of(self.cells, x, y)


def part_of(cells: Grid, columns: slice, rows: slice) -> Grid:
    """Return some of the cells."""
    pairs = zip(cells.axes, (columns, rows), strict=True)
    return Grid.along(*(axis.part(*part.indices(axis.samples)[:2]) for axis, part in pairs))
