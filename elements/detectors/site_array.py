"""A detector for an array of sites, such as trapped atoms."""

from collections.abc import Iterator
from typing import Any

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
    format_si,
    ratio,
    real,
    span,
    split_pair,
    sums_modes,
    warn,
)

from ..common.arguments import NumberPair, Size, SizePair, SlantPair
from ..common.patterns import Pattern
from ..common.polarization import Polarization, jones_vector
from .detector import Detector, beam_metrics
from .site_sums import amplitudes_at, disc_patches, over_sites
from .sites import SiteList, Sites, is_listed, lit_pattern, through_focus
from .windows import Window

_DARKEST = 1e-30
_EVEN_ENOUGH = 0.005
_CUTS_THE_LIGHT = (
    "its grid cuts the light, which the sites with a defocus are computed from. Widen the grid, or leave the grids out"
)


class SiteArray(Detector):
    """A detector that also measures the power in a disc about each site of a lattice or of a list.

    Its further metrics are `site_powers` (W; [y, x], or [site] for a list); `uniformity`, 1 − (max − min)/(max + min)
    over the lit sites; `crosstalk_db`, the brightest dark site over the mean lit one, absent when none is dark; and
    `efficiency`, the power of the lit sites over that of the sources. The lit sites are those that should be bright.

    For a vector field it adds `site_purity`, the fraction of each site's ∫|E|² that is in one polarisation, and
    `site_longitudinal`, the fraction in Ez; `purity` and `longitudinal` are the worst of these over the lit sites.

    Args:
        sites: the number of a lattice's sites, or (x, y); or a list of points in metres, each [x, y] or
            [x, y, defocus]. A site with a defocus lies that much farther along the beam. `{file: name}` reads a table
            by its headings x, y and defocus, or else in that order.
        pitch: of a lattice, in metres, before magnification.
        radius: of each disc, in metres. It is required.
        lit: the pattern of the sites that should be bright; for a list, a 0 or a 1 for each point.
        magnification: multiplies the sites' x and y. `lit` and `site_powers` stay in the unmagnified order.
        center: is added to the sites' (x, y), after magnification.
        polarization: the one that `site_purity` counts; by default each site's strongest.

    Example:
        A disc as wide as a Gaussian beam's waist holds 1 − e⁻² of its power.

        >>> system = osy.System("633 nm").add("beam", el.Gaussian(waist="50 um"))
        >>> atoms = el.SiteArray(sites=[[0, 0], ["300 um", 0]], radius="50 um", lit="10")
        >>> result = system.add("atoms", atoms).connect("beam", "atoms")()
        >>> round(float(result.metrics["atoms"]["efficiency"]), 3)
        0.865
    """

    _compared = "site_powers"  # the metric whose uniformity and crosstalk are given

    def __init__(
        self,
        sites: SiteList,
        pitch: SizePair = None,
        radius: Size = None,
        lit: Pattern = "all_on",
        magnification: NumberPair = 1.0,
        center: LengthPair = 0.0,
        polarization: Polarization = None,
        window: Window = None,
        tilt: SlantPair = None,
    ) -> None:
        super().__init__(window, tilt)
        if radius is None or (pitch is None and not is_listed(sites)):
            missing = "radius" if radius is None else "pitch"
            raise ArgumentError(f"SiteArray needs the argument '{missing}'")
        if pitch is not None and is_listed(sites):
            raise ArgumentError("pitch: a list of points has none. Leave it out", "pitch")
        if lit_pattern(lit, sites).ndim > 2 or real(radius).ndim:
            raise ArgumentError("lit and radius cannot be batched. Use scenarios for several patterns")
        if tilt is not None and is_listed(sites) and sites.shape[1] > 2 and any(span(sites[:, 2])):
            raise ArgumentError("tilt: sites with a defocus have their own places. Leave it out", "tilt")
        if any(0 in span(factor) for factor in split_pair(magnification)):
            raise ArgumentError("magnification: expected a number other than zero", "magnification")
        self.sites, self.pitch, self.radius, self.lit = sites, pitch, radius, lit
        self.magnification, self.center, self.polarization = magnification, center, polarization

    def positions(self) -> tuple[Tensor, Tensor]:
        """Return the sites' x, [columns], and y, [rows], in metres; for a list, both are [site]."""
        if is_listed(self.sites):
            unmagnified = list(real(self.sites, "cpu").unbind(-1)[:2])
        else:
            lattice = zip(split_pair(self.sites), split_pair(self.pitch), strict=True)
            unmagnified = [Axis(count, 1.0).coordinates() * real(pitch, "cpu") for count, pitch in lattice]
        pairs = zip(unmagnified, split_pair(self.magnification), split_pair(self.center), strict=True)
        x, y = (places * real(factor, "cpu") + real(middle, "cpu") for places, factor, middle in pairs)
        return x, y

    def lit_sites(self) -> Tensor:
        """Return whether each site should be bright, [y, x]; for a list, [site]."""
        return self._as_given(lit_pattern(self.lit, self.sites).cpu() > 0.5)

    def site_powers(self, field: Light) -> Tensor:
        """Return the power in each disc in watts, summed as a detector does: [..., y, x], or [..., site]."""
        sites = self._sites_on(field.grid)

        def powers(light: Light) -> Tensor:
            return over_sites(light.total(light.irradiance(), 2), light.grid, sites, self.radius)

        return self._as_given(through_focus(field, sites, powers))

    def site_amplitudes(self, field: Light) -> Tensor:
        """Return u, or Ex and Ey, at each site's centre, [..., component, site], roughly and but for a fixed phase."""
        sites = self._sites_on(field.grid)
        return through_focus(field, sites, lambda light: amplitudes_at(light, sites)).flatten(-2)

    def continuum(self, layout: Layout) -> Continuum | None:
        radius = span(self.radius)[1]
        x, y = ((span(sites)[0] - radius, span(sites)[1] + radius) for sites in self.positions())
        window, depth = self._window or (x, y), self._sites.depth
        return Continuum(window=window, extent=lambda _: (x, y), depth=depth, is_shown=True, integrates=True)

    @sums_modes
    def measure(self, field: Light, source_power: Tensor) -> dict[str, Tensor]:
        irradiance, sites = field.total(field.irradiance(), 2), self._sites_on(field.grid)
        if not sites.depth:
            powers = self._as_given(over_sites(irradiance, field.grid, sites, self.radius))
        else:
            powers = self.site_powers(field)
        metrics = beam_metrics(irradiance, field) | {"site_powers": powers} | self._site_metrics(field)
        lit, dark = self._by_state(metrics[self._compared])
        if lit.shape[-1]:
            even = self._over_targets(lit)
            metrics["uniformity"] = ratio(2 * even.amin(-1), even.amax(-1) + even.amin(-1))
        if lit.shape[-1] and dark.shape[-1]:
            leak = dark.amax(-1).clamp(min=_DARKEST**2) / lit.mean(-1).clamp(min=_DARKEST**2)
            metrics["crosstalk_db"] = 10 * leak.clamp(min=_DARKEST).log10()
        lit = lit if metrics[self._compared] is powers else self._by_state(powers)[0]
        metrics["efficiency"] = ratio(lit.sum(-1), source_power)
        return metrics | self._polarization_metrics(field, sites) if isinstance(field, VectorField) else metrics

    def limits_for(self, light: Light) -> Iterator[Limit]:
        def error(seen: Light) -> Tensor:
            discs = disc_patches(grid, *self._sites[:2], self.radius, seen.device)
            patches = discs.of(seen.total(seen.transverse_irradiance(), 2).double())
            missed, powers = ((part * discs.weights).sum((-2, -1)) for part in (checks.cover_error(patches), patches))
            return ratio(missed.abs().amax((-2, -1)), powers.amax((-2, -1)))

        def on_the_rim(seen: Light) -> Tensor:
            irradiance = seen.total(seen.transverse_irradiance(), 2)
            x, y = (slice(count // 16, count - count // 16) for count in grid.samples)
            return 1 - ratio(irradiance[..., y, x].sum((-2, -1)) + _DARKEST, irradiance.sum((-2, -1)) + _DARKEST)

        grid, radius = light.grid, span(self.radius)[0]
        if self._sites.depth:
            yield Limit("power at the window's rim", on_the_rim, checks.NOTICEABLE, lambda _: _CUTS_THE_LIGHT)
        if grid.even and any(axis.samples > 2 and 0.5 <= radius / axis.pitch < checks.FINE_DISC for axis in grid.axes):
            yield checks.integration_limit("sites", grid, error)

    def smooth_metrics(self, metrics: dict[str, Tensor]) -> dict[str, Tensor]:
        """Put a root mean square in place of each extreme, so that every site has a gradient."""
        lit, dark = self._by_state(metrics[self._compared])
        even = self._over_targets(lit)
        mean, even_mean = (values.mean(-1, keepdim=True).clamp(min=_DARKEST) for values in (lit, even))
        smooth = {
            "uniformity": 1 - 2 * (((even / even_mean - 1) ** 2).mean(-1) + _EVEN_ENOUGH**2).sqrt(),
            "crosstalk_db": 5 * (((dark / mean) ** 2).mean(-1) + _DARKEST**2).log10(),
        }
        return {name: values for name, values in smooth.items() if name in metrics}

    def report_marks(self) -> tuple[Tensor, Tensor, float, Tensor]:
        x, y = self.positions()
        return x.detach(), y.detach(), span(self.radius)[0], self.lit_sites()

    def prepare_for(self, layout: Layout) -> None:
        for axis, sites in zip(layout.grid.axes if layout.grid else (), self.positions(), strict=False):
            self._require_inside(axis, sites)

    def _levels(self, field: Light) -> Tensor:
        """Return the metric that is compared, alone."""
        return self.site_powers(field)

    def _site_metrics(self, field: Light) -> dict[str, Tensor]:
        return {}

    def _targets(self) -> Tensor | None:
        """Return the relative level that each site should have, if they differ."""
        return None

    def _over_targets(self, lit: Tensor) -> Tensor:
        return lit if (targets := self._targets()) is None else lit / self._by_state(targets)[0].to(lit.device)

    def _polarization_metrics(self, field: VectorField, sites: Sites) -> dict[str, Tensor]:
        def coherency_on(light: Any) -> Tensor:
            if light.grid.has_window:
                products = light.e.unsqueeze(-3) * light.e.conj().unsqueeze(-4)
                return over_sites(products, light.grid, sites, self.radius)
            discs = disc_patches(light.grid, sites.x, sites.y, self.radius, light.device)
            patches = discs.of(light.e).to(torch.complex128)
            return torch.einsum("...irsyx,...jrsyx->...ijrs", patches * discs.weights, patches.conj())

        coherency = field.total(through_focus(field, sites, coherency_on).movedim((-4, -3), (-2, -1)), 4)
        total = coherency.diagonal(0, -2, -1).real.sum(-1)
        if self.polarization is None:
            wanted = torch.linalg.eigvalsh(coherency)[..., -1]
        else:
            state = jones_vector(self.polarization, sites.x.to(field.device), sites.y.to(field.device)).movedim(-3, -1)
            wanted = (state.conj()[..., None] * coherency[..., :2, :2] * state[..., None, :]).sum((-2, -1)).real
        purity, longitudinal = (self._as_given(ratio(part, total)) for part in (wanted, coherency[..., 2, 2].real))
        metrics = {"site_purity": purity, "site_longitudinal": longitudinal}
        if self.lit_sites().any():
            metrics["purity"] = self._by_state(purity)[0].amin(-1)
            metrics["longitudinal"] = self._by_state(longitudinal)[0].amax(-1)
        return metrics

    @property
    def _sites(self) -> Sites:
        x, y = self.positions()
        if not is_listed(self.sites):
            return Sites(x[None, :], y[:, None])
        return Sites(x[None], y[None], real(self.sites, "cpu")[None, :, 2] if self.sites.shape[1] > 2 else None)

    def _sites_on(self, grid: Grid) -> Sites:
        """Return the sites, once a given grid is known to hold them."""
        radius = span(self.radius)[0]
        for axis, places in zip(() if grid.has_window else grid.axes, self.positions(), strict=False):
            self._require_inside(axis, places)
            if axis.samples > 1 and axis.pitch > 2 * radius:
                remedy = checks.finer_grid(Grid.along(axis, axis), 5 * axis.pitch / radius)
                warn(f"a site is smaller than a sample of {format_si(axis.pitch)}. {remedy}")
        return self._sites

    def _as_given(self, values: Tensor) -> Tensor:
        """Return values of the sites, [..., rows, columns], with one axis if the sites are a list."""
        return values.squeeze(-2) if is_listed(self.sites) else values

    def _by_state(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values of the lit sites and of the dark ones, [..., site], from those of all."""
        is_lit = self.lit_sites()
        flat, is_lit = values.flatten(-is_lit.ndim), is_lit.flatten()
        lit, dark = (flat.index_select(-1, chosen.nonzero()[:, 0].to(values.device)) for chosen in (is_lit, ~is_lit))
        return lit, dark

    def _require_inside(self, axis: Axis, sites: Tensor) -> None:
        needed = span((sites - axis.center).abs())[1] + span(self.radius)[0]
        if (axis.samples > 1 or len(sites) > 1) and needed > axis.size / 2 * (1 + 1e-9):
            raise SamplingError(
                f"the outer sites need a window {format_si(2 * needed)} wide, but this one has {format_si(axis.size)}. "
                "Give the detector a wider grid"
            )
