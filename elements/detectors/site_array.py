"""A detector for a lattice of sites, such as trapped atoms."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from optisys import Grid, LengthPair, SamplingError, VectorField
from optisys.plugin import (
    ArgumentError,
    Axis,
    Continuum,
    Layout,
    Light,
    Limit,
    checks,
    disc_cover,
    format_si,
    ratio,
    real,
    span,
    split_pair,
    sums_modes,
    warn,
)

from ..common.arguments import CountPair, NumberPair, Size, SizePair, SlantPair
from ..common.coverage import interval_cover
from ..common.patterns import Pattern, sites_on
from ..common.polarization import Polarization, jones_vector
from .detector import Detector, beam_metrics
from .windows import Window, over_discs

_DARKEST = 1e-30
_EVEN_ENOUGH = 0.005


class SiteArray(Detector):
    """A detector that also measures the power in a disc about each site.

    Its further metrics are `site_powers` (W, [y, x]); `uniformity`, 1 − (max − min)/(max + min) over the lit sites;
    `crosstalk_db`, the brightest dark site over the mean lit one, absent when none is dark; and `efficiency`, the
    power of the lit sites over that of the sources.

    For a vector field it adds `site_purity`, the fraction of each site's ∫|E|² that is in one polarisation, and
    `site_longitudinal`, the fraction in Ez; `purity` and `longitudinal` are the worst of these over the lit sites.

    Args:
        sites: their number, or (x, y).
        pitch: of the sites, before magnification.
        radius: of each disc.
        lit: the pattern of the sites that should be bright.
        magnification: multiplies the sites' positions. `lit` and `site_powers` stay in the unmagnified order.
        center: of the lattice, (x, y), after magnification.
        polarization: the one that `site_purity` counts; by default each site's strongest.
    """

    def __init__(
        self,
        sites: CountPair,
        pitch: SizePair,
        radius: Size,
        lit: Pattern = "all_on",
        magnification: NumberPair = 1.0,
        center: LengthPair = 0.0,
        polarization: Polarization = None,
        window: Window = None,
        tilt: SlantPair = None,
    ) -> None:
        super().__init__(window, tilt)
        if sites_on(lit, sites, "lit").ndim > 2 or real(radius).ndim:
            raise ArgumentError("lit and radius cannot be batched. Use scenarios for several patterns")
        if any(0 in span(factor) for factor in split_pair(magnification)):
            raise ArgumentError("magnification: expected a number other than zero", "magnification")
        self.sites, self.pitch, self.radius, self.lit = sites, pitch, radius, lit
        self.magnification, self.center, self.polarization = magnification, center, polarization

    def positions(self) -> tuple[Tensor, Tensor]:
        """Return the sites' x, [columns], and y, [rows], in metres."""
        pairs = (split_pair(pair) for pair in (self.sites, self.pitch, self.magnification, self.center))
        x, y = (
            Axis(count, 1.0).coordinates() * real(pitch, "cpu") * real(factor, "cpu") + real(middle, "cpu")
            for count, pitch, factor, middle in zip(*pairs, strict=True)
        )
        return x, y

    def lit_sites(self) -> Tensor:
        """Return whether each site should be bright, [y, x]."""
        return sites_on(self.lit, self.sites, "lit").cpu() > 0.5

    def continuum(self, layout: Layout) -> Continuum | None:
        radius = span(self.radius)[1]
        x, y = ((span(sites)[0] - radius, span(sites)[1] + radius) for sites in self.positions())
        return Continuum(window=self._window or (x, y), extent=lambda _: (x, y), is_shown=True, integrates=True)

    @sums_modes
    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        irradiance = field.total(field.irradiance(), 2)
        powers, is_lit = self._over_sites(irradiance, field.grid), self.lit_sites().flatten()
        lit, dark = _by_state(powers, is_lit)
        metrics = beam_metrics(irradiance, field) | {"site_powers": powers}
        if is_lit.any():
            metrics["uniformity"] = ratio(2 * lit.amin(-1), lit.amax(-1) + lit.amin(-1))
        if is_lit.any() and not is_lit.all():
            leak = dark.amax(-1).clamp(min=_DARKEST**2) / lit.mean(-1).clamp(min=_DARKEST**2)
            metrics["crosstalk_db"] = 10 * leak.clamp(min=_DARKEST).log10()
        metrics["efficiency"] = ratio(lit.sum(-1), source_power)
        return metrics | self._polarization_metrics(field, is_lit) if isinstance(field, VectorField) else metrics

    def limits_for(self, light: Light) -> Iterator[Limit]:
        def error(seen: Light) -> Tensor:
            patches, weights = self._discs(seen.total(seen.transverse_irradiance(), 2).double(), grid)
            missed, powers = ((values * weights).sum((-2, -1)) for values in (checks.cover_error(patches), patches))
            return ratio(missed.abs().amax((-2, -1)), powers.amax((-2, -1)))

        grid, radius = light.grid, span(self.radius)[0]
        if grid.even and any(axis.samples > 2 and 0.5 <= radius / axis.pitch < checks.FINE_DISC for axis in grid.axes):
            yield checks.integration_limit("sites", grid, error)

    def smooth_metrics(self, metrics: dict[str, Tensor]) -> dict[str, Tensor]:
        """Put a root mean square in place of each extreme, so that every site has a gradient."""
        lit, dark = _by_state(metrics["site_powers"], self.lit_sites().flatten())
        mean = lit.mean(-1, keepdim=True).clamp(min=_DARKEST)
        smooth = {
            "uniformity": 1 - 2 * (((lit / mean - 1) ** 2).mean(-1) + _EVEN_ENOUGH**2).sqrt(),
            "crosstalk_db": 5 * (((dark / mean) ** 2).mean(-1) + _DARKEST**2).log10(),
        }
        return {name: values for name, values in smooth.items() if name in metrics}

    def _polarization_metrics(self, field: VectorField, is_lit: Tensor) -> dict[str, Tensor]:
        if field.grid.has_window:
            products = field.e.unsqueeze(-3) * field.e.conj().unsqueeze(-4)
            coherency = self._over_sites(products, field.grid).movedim((-4, -3), (-2, -1))
        else:
            patches, weights = self._discs(field.e, field.grid)
            coherency = torch.einsum(
                "...irsyx,...jrsyx->...rsij", patches * weights, patches.conj().to(torch.complex128)
            )
        coherency = field.total(coherency, 4)
        total = coherency.diagonal(0, -2, -1).real.sum(-1)
        if self.polarization is None:
            wanted = torch.linalg.eigvalsh(coherency)[..., -1]
        else:
            x, y = (part.to(field.device) for part in self.positions())
            state = jones_vector(self.polarization, x[None, :], y[:, None]).movedim(-3, -1)
            wanted = (state.conj()[..., None] * coherency[..., :2, :2] * state[..., None, :]).sum((-2, -1)).real
        purity, longitudinal = ratio(wanted, total), ratio(coherency[..., 2, 2].real, total)
        metrics = {"site_purity": purity, "site_longitudinal": longitudinal}
        if is_lit.any():
            metrics["purity"] = _by_state(purity, is_lit)[0].amin(-1)
            metrics["longitudinal"] = _by_state(longitudinal, is_lit)[0].amax(-1)
        return metrics

    def _over_sites(self, density: Tensor, grid: Grid) -> Tensor:
        if grid.has_window:
            return over_discs(density, grid, *self.positions(), self.radius)
        return torch.mul(*self._discs(density, grid)).sum((-2, -1))

    def _discs(self, values: Tensor, grid: Grid) -> tuple[Tensor, Tensor]:
        """Return the samples about each site, [..., rows, columns, y, x], and the area of each that is in its disc."""
        radius = real(self.radius, "cpu")
        (columns, x, width), (rows, y, height) = map(self._patches, grid.axes, self.positions())
        columns, x, width = (part[None, :, None, :] for part in (columns, x, width))
        rows, y, height = (part[:, None, :, None] for part in (rows, y, height))
        if 1 in grid.samples:
            cover = interval_cover(x, width, 2 * radius) * interval_cover(y, height, 2 * radius)
        else:
            cover = disc_cover(x, y, (width, 0.0), (0.0, height), radius)
        return values[..., rows.to(values.device), columns.to(values.device)], (cover * width * height).to(
            values.device
        )

    def report_marks(self) -> tuple[Tensor, Tensor, float, Tensor]:
        x, y = self.positions()
        return x.detach(), y.detach(), span(self.radius)[0], self.lit_sites()

    def prepare_for(self, layout: Layout) -> None:
        for axis, sites in zip(layout.grid.axes if layout.grid else (), self.positions(), strict=False):
            self._require_inside(axis, sites)

    def _patches(self, axis: Axis, sites: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the samples about each site, [site, sample]: their index, their cells' offset, and their width."""
        self._require_inside(axis, sites)
        points, widths, radius = axis.coordinates(), axis.widths(), span(self.radius)[0]
        if axis.samples > 1 and axis.pitch > 2 * radius:
            remedy = checks.finer_grid(Grid.along(axis, axis), 5 * axis.pitch / radius)
            warn(f"a site is smaller than a sample of {format_si(axis.pitch)}. {remedy}")
        borders = axis.borders()
        middles = points if axis.even else (borders[:-1] + borders[1:]) / 2
        count = min(math.ceil(2 * radius / float(widths.min())) + 4, axis.samples)
        first = (torch.searchsorted(borders, sites.detach() - radius) - 2).clamp(0, axis.samples - count)
        index = first[:, None] + torch.arange(count)
        return index, middles[index] - sites[:, None], widths[index]

    def _require_inside(self, axis: Axis, sites: Tensor) -> None:
        needed = span((sites - axis.center).abs())[1] + span(self.radius)[0]
        if (axis.samples > 1 or len(sites) > 1) and needed > axis.size / 2 * (1 + 1e-9):
            raise SamplingError(
                f"the outer sites need a window {format_si(2 * needed)} wide, but this one has {format_si(axis.size)}. "
                "Give the detector a wider grid"
            )


def _by_state(values: Tensor, is_lit: Tensor) -> tuple[Tensor, Tensor]:
    """Return the values of the lit sites and of the dark ones, [..., site], from those of all, [..., y, x]."""
    lit, dark = (
        values.flatten(-2).index_select(-1, chosen.nonzero()[:, 0].to(values.device)) for chosen in (is_lit, ~is_lit)
    )
    return lit, dark
