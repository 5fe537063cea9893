"""Tables of meta-atoms: from geometry and wavelength to transmission."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.plugin import ArgumentError, cached, format_si, is_varied, phasor, real, span

_CANDIDATES, _JONES_BINS = 4096, 128


@dataclass(frozen=True, eq=False)
class AtomTable:
    """A table on a full lattice of geometries and wavelengths.

    Attributes:
        geometry: the names of its one or two sizes.
        axes: ascending values in metres: one for each size, and last the wavelengths.
        values: the transmission, [size, (size,) wavelength, entry]: one entry, or the four of a Jones matrix.
            It is that at the least angle of incidence.
        angles: ascending angles of incidence in rad, if any. `oblique` then has the values at each, [angle, ...].
    """

    geometry: tuple[str, ...]
    axes: tuple[Tensor, ...]
    values: Tensor
    angles: Tensor | None = None
    oblique: Tensor | None = None

    @property
    def nbytes(self) -> int:
        return self.values.nbytes * (1 if self.angles is None else len(self.angles))

    def transmission(self, sizes: list[Tensor], wavelength: Tensor, angle: Tensor | None = None) -> Tensor:
        """Return [..., entry] at sizes and a wavelength that broadcast. Amplitude and phase are linear between rows."""
        amplitude, phase = self.polar(sizes, wavelength, angle)
        return amplitude * phasor(phase)

    def polar(self, sizes: list[Tensor], wavelength: Tensor, angle: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the amplitude and the phase of `transmission`."""
        cells = [
            _bracket(*parts)
            for parts in zip(self.axes, (*sizes, wavelength), (*self.geometry, "wavelength"), strict=True)
        ]
        values = self.values
        if angle is not None and self.angles is not None and self.oblique is not None:
            angle = angle.abs() if self.angles[0] >= 0 else angle
            cells, values = [_bracket(self.angles, angle, "angle of incidence", "rad"), *cells], self.oblique
        magnitudes, phases = (part.to(wavelength.device) for part in (values.abs(), values.angle()))

        def interpolate(index: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
            """Take one axis at a time, since only neighbouring rows differ by less than π."""
            if len(index) == len(cells):
                return magnitudes[index], phases[index]
            below, fraction = cells[len(index)]
            amplitude, phase = interpolate((*index, below))
            if fraction is None:
                return amplitude, phase
            next_amplitude, next_phase = interpolate((*index, below + 1))
            step = torch.remainder(next_phase - phase + math.pi, 2 * math.pi) - math.pi
            return amplitude + fraction[..., None] * (next_amplitude - amplitude), phase + fraction[..., None] * step

        return interpolate(())


@cached
def pillar_choices(table: AtomTable, wavelength: float) -> Tensor:
    """Return for each of the `pick_bins` the size, in metres, whose phase is nearest to that bin's."""
    sizes = torch.linspace(*span(table.axes[0]), _CANDIDATES, dtype=torch.float64)
    phases = table.transmission([sizes], real(wavelength))[..., 0].angle()
    wanted = 2 * math.pi * torch.arange(_CANDIDATES) / _CANDIDATES
    return sizes[torch.cat([torch.cos(part[:, None] - phases).argmax(-1) for part in wanted.split(256)])]


@cached
def _jones_choices(table: AtomTable, wavelength: float) -> Tensor:
    """Return for bins of the phases of y and of x the width and the height that come nearest, [2, bin, bin]."""
    sizes, entries = _jones_candidates(table, wavelength)
    wanted = phasor(-math.tau * torch.arange(_JONES_BINS, dtype=torch.float64) / _JONES_BINS)[:, None]
    for_x, for_y = ((wanted * entry).real.float() for entry in entries)
    return sizes[:, torch.stack([(for_x + row).argmax(-1) for row in for_y])]


def _jones_candidates(table: AtomTable, wavelength: float) -> tuple[Tensor, Tensor]:
    """Return widths and heights, [2, n], and their t_xx and t_yy, [2, n]."""
    lines = (torch.linspace(*span(axis), _JONES_BINS, dtype=torch.float64) for axis in table.axes[:2])
    sizes = torch.cartesian_prod(*lines).mT
    return sizes, table.transmission(list(sizes), real(wavelength))[:, ::3].mT


def jones_pillars(table: AtomTable, wavelength: float, phases: dict[str, Tensor]) -> tuple[Tensor, Tensor | None]:
    """Return the sizes, [2, y, x], and the angles, [y, x], of pillars that give each polarisation its phase.

    For circular light each pillar is a half-wave plate. Turned by θ, it changes left to right with the further phase
    2θ, and right to left with −2θ. One circular phase alone is that geometric phase, of the table's best such plate.
    """
    if len(phases) == 1:
        ((state, phase),), (sizes, (along, across)) = phases.items(), _jones_candidates(table, wavelength)
        best = sizes[:, (along - across).abs().argmax(), None, None]
        return best.expand(2, *phase.shape).clone(), phase / (2 if state == "left" else -2) % math.pi
    angles, x, y = None, phases.get("x"), phases.get("y")
    if x is None or y is None:
        x, angles = (phases["left"] + phases["right"]) / 2, (phases["left"] - phases["right"]) / 4 % math.pi
        y = x + math.pi
    columns, rows = ((part * (_JONES_BINS / math.tau)).round().long() % _JONES_BINS for part in (x, y))
    return _jones_choices(table, wavelength)[:, rows, columns], angles


def pick_bins(phase: Tensor) -> Tensor:
    """Return the number of the narrow bin that each phase lies in."""
    return (phase.detach() * (_CANDIDATES / (2 * math.pi))).round().long() & (_CANDIDATES - 1)


def _bracket(axis: Tensor, values: Tensor, name: str, unit: str = "m") -> tuple[Tensor, Tensor | None]:
    """Return the row below each value, and its fraction of the way to the next; none if all are on that row."""
    low, high = (float(axis[0]), float(axis[0])) if values.is_meta else span(values)
    first, last, slack = float(axis[0]), float(axis[-1]), 1e-9 * float(axis.abs().max())
    if low < first - slack or high > last + slack:
        raise ArgumentError(
            f"the {name} {format_si(low if low < first else high, unit)} is outside the table's range of "
            f"{format_si(first, unit)} to {format_si(last, unit)}, and nothing is extrapolated"
        )
    if not (is_varied(values) or values.is_meta) and low == high and float((axis - low).abs().min()) <= 1e-9 * abs(low):
        return (axis - low).abs().argmin().expand(values.shape).to(values.device), None
    if len(axis) == 1:
        return torch.zeros_like(values, dtype=torch.long), None
    axis, values = axis.to(values.device), torch.atleast_1d(values)
    below = (torch.searchsorted(axis, values.detach().contiguous(), right=True) - 1).clamp(0, len(axis) - 2)
    return below, (values - axis[below]) / axis.diff()[below]
