"""The quality of a focus: Strehl ratio, encircled energy and MTF."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any

import numpy as np
import scipy.special
import torch
from torch import Tensor

from optisys import Grid, Length
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Kind,
    Layout,
    Light,
    Limit,
    Sensor,
    checks,
    constant,
    disc_cover,
    phasor,
    ratio,
    real,
    span,
    sums_modes,
    warn,
)

from ..common.arguments import SlantPair, is_nonzero
from .detector import Detector, beam_metrics
from .strehl import strehl, whole_plane
from .windows import Window, over_discs

_MTF_POINTS = 33
_MOST_IN_TAILS = 0.05


def _to_pupil_distance(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() in ("infinite", "infinity", "inf"):
        return "infinite"
    distance = Kind.quantity("length").convert(value)
    if not is_nonzero(distance):
        raise ArgumentError("expected a length other than zero, or 'infinite'")
    return distance


PupilDistance = Annotated[Any, Kind(_to_pupil_distance, "length, or infinite", dimension="length")]


class PSFMeter(Detector):
    """A detector that measures the Strehl ratio, encircled energy and MTF of a point-spread function.

    To the metrics of `Detector` it adds these. With no grids they are relative to all the arriving light, and on a
    given grid to the light on that grid.

    - `strehl`: the peak irradiance over that of the same pupil with no aberration. The peak may lie outside the
      window.
    - `encircled`, [..., radius]: the fraction of the power within each of `radii` of the `centroid`. That is
      measured over the window, so centre the window on the spot.
    - `mtf`, [..., 2, frequency]: the modulation transfer along x and y, at `mtf_frequencies` in cycles/m.

    On a given grid, put a sample on the peak and make the window wide. A Strehl ratio of 0.73 reads too high by 0.03 on
    a window of 32 spot widths, by 0.007 on 64, and by 0.001 on 128.

    Args:
        radii: a list of radii in m. Without them there is no `encircled`.
        periods: a list of the spatial periods, in m, at which to give the MTF. By default it is given at 33 frequencies
            from zero to the grid's Nyquist frequency.
        pupil_distance: from the exit pupil to this plane, in m: f for a stop at the lens, or `infinite` for a stop in
            its front focal plane, as with `fraunhofer` and `debye` edges. The focal field does not determine it, so
            without it there is no `strehl`, unless the window follows the chief ray.

    Example:
        >>> system = osy.System("500 nm").add("pupil", el.FlatTop("circle", "2 mm"))
        >>> system = system.add("focus", el.PSFMeter(radii=["30.5 um"], window="0.2 mm"))  # 1.22·λf/D
        >>> system = system.connect("pupil", "focus", method="fraunhofer", focal_length="100 mm")
        >>> print(f"{system().metrics['focus']['encircled'][0]:.3f}")  # within the Airy pattern's first zero
        0.838
    """

    batched_arguments = ("pupil_distance",)

    def __init__(
        self,
        radii: Length = None,
        periods: Length = None,
        pupil_distance: PupilDistance = None,
        window: Window = None,
        tilt: SlantPair = None,
    ) -> None:
        super().__init__(window, tilt)
        if any(lengths is not None and span(lengths)[0] <= 0 for lengths in (radii, periods)):
            raise ArgumentError("radii and periods must be above zero")
        self.radii, self.periods, self.pupil_distance = radii, periods, pupil_distance

    def continuum(self, layout: Layout) -> Continuum | None:
        return Continuum(
            window=self._window,
            overhang=0.0 if self.radii is None else span(self.radii)[1],
            needs_beam=self.pupil_distance is not None,
            _wants_beam=True,
            needs_power=True,
            is_shown=True,
            integrates=True,
        )

    def _about(self, center: Tensor, pupil_distance: float | None) -> Sensor:
        known = {"pupil_distance": pupil_distance or "infinite"} if self.pupil_distance is None else {}
        return super()._about(center, pupil_distance)._with_values(known)

    def _reads_one_spot(self) -> bool:
        return type(self) is PSFMeter

    def relative_metrics(self) -> tuple[str, ...]:
        return ("strehl",) * (self.pupil_distance is not None) + ("encircled",) * (self.radii is not None) + ("mtf",)

    @sums_modes
    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        field.grid.require_even("a PSF meter")
        metrics, irradiance = super().measure(field, source_power), field.total(field.irradiance(), 2).double()
        frequencies = torch.linspace(0, 0.5 / max(field.grid.pitch), _MTF_POINTS, dtype=torch.float64)
        frequencies = (frequencies if self.periods is None else 1 / real(self.periods).flatten()).to(field.device)
        plane = whole_plane(field.grid) if field.grid.has_window else field.grid
        widths = [axis.widths(field.device) for axis in plane.axes]
        lines = (widths[1] @ irradiance) * widths[0], (irradiance @ widths[0]) * widths[1]
        whole = field.arriving_power() if field.grid.has_window else lines[0].sum(-1)
        transfers = [ratio(line, whole[..., None]) + 0j for line in lines]
        waves = [
            phasor(2 * math.pi * torch.outer(part.flatten(), frequencies))
            for part in field.grid.coordinates(field.device)
        ]
        metrics["mtf"] = torch.stack([(line @ wave).abs() for line, wave in zip(transfers, waves, strict=True)], -2)
        if field.grid.has_window:  # the light past the samples counts only at frequencies that they cannot resolve
            cycles = real([axis.widths().sum() for axis in plane.axes], field.device)[:, None] * frequencies
            missing = 1 - ratio(lines[0].sum(-1), whole)
            metrics["mtf"] = (metrics["mtf"] + missing[..., None, None] * _tail_transfer(cycles)).abs()
            if self.periods is not None and not missing.is_meta and (most := span(missing)[1]) > _MOST_IN_TAILS:
                warn(
                    f"the beam is too wide to sample, and {100 * most:.2g} % of it lies outside the window. 'mtf' "
                    "takes that light as a smooth halo. Widen the window to hold any structure that it has"
                )
        metrics["mtf_frequencies"] = frequencies
        if self.pupil_distance is not None:
            metrics["strehl"] = strehl(field, self.pupil_distance)
        if self.radii is not None and field.grid.has_window:
            x, y = metrics["centroid"][..., None].unbind(-2)
            discs = [over_discs(irradiance, field.grid, x, y, radius)[..., 0] for radius in real(self.radii).flatten()]
            metrics["encircled"] = ratio(torch.cat(discs, -1), field.arriving_power()[..., None])
        elif self.radii is not None:
            within = self._within_radii(irradiance, field.grid, metrics["centroid"])
            metrics["encircled"] = ratio(within, irradiance.sum((-2, -1))[..., None])
        return metrics

    def limits_for(self, light: Light) -> Iterator[Limit]:
        def error(seen: Light) -> Tensor:
            irradiance = seen.total(seen.transverse_irradiance(), 2).double()
            centroid = beam_metrics(irradiance, seen)["centroid"]
            missed, powers = self._within_radii(
                torch.stack([checks.cover_error(irradiance), irradiance]), grid, centroid
            )
            return ratio(missed.abs(), powers)

        grid = light.grid
        if self.radii is not None and grid.even and span(self.radii)[0] < checks.FINE_DISC * max(grid.pitch):
            yield checks.integration_limit("discs", grid, error)
        if self.pupil_distance is not None and grid.even:
            yield Limit("peak between the samples", _missed_peak, checks.NOTICEABLE, partial(_peak_warning, grid))

    def _within_radii(self, values: Tensor, grid: Grid, centroid: Tensor) -> Tensor:
        """Return the sum of the samples within each radius of the centroid, [..., radius]."""
        middles, (width, height) = centroid[..., None, None].unbind(-3), grid.pitch
        x, y = (part - middle for part, middle in zip(grid.coordinates(values.device), middles, strict=True))
        radii = real(self.radii, values.device).flatten()
        covers = (disc_cover(x, y, (width, 0.0), (0.0, height), radius) for radius in radii)
        return torch.stack([(values * cover).sum((-2, -1)) for cover in covers], -1)


def _tail_transfer(cycles: Tensor) -> Tensor:
    """Return the transform of a line spread's tails, which fall as 1/x², by the cycles across the window between."""
    angles = math.pi * constant(cycles).cpu().numpy()
    return real(np.cos(angles) - angles * (math.pi / 2 - scipy.special.sici(angles)[0]), cycles.device)


def _missed_peak(seen: Light) -> Tensor:
    """Return by what fraction parabolas through the greatest sample and its neighbours rise above it."""
    irradiance = torch.nn.functional.pad(seen.total(seen.transverse_irradiance(), 2).double(), (1, 1, 1, 1))
    peak, place = irradiance.flatten(-2).max(-1, keepdim=True)
    rise = torch.zeros_like(peak)
    for step in (1, irradiance.shape[-1]):
        low, high = (irradiance.flatten(-2).gather(-1, (place + side).clamp(min=0)) for side in (-step, step))
        rise = rise + ratio((high - low) ** 2, 8 * (2 * peak - low - high))
    return ratio(rise, peak)


def _peak_warning(grid: Grid, fraction: float) -> str:
    return (
        f"no sample of {grid} lies on the peak, so 'strehl' is about {100 * fraction:.2g} % too low. "
        f"{checks.finer_grid(grid, 2 * math.sqrt(fraction / checks.NOTICEABLE))}"
    )
