"""Whether the window at the end of an edge suits its light: is it wide enough, and is it fine enough?"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from optisys.contracts.checks import NOTICEABLE, finer_grid
from optisys.contracts.element import Element
from optisys.contracts.propagator import Propagator
from optisys.contracts.readings import Limit, Readings
from optisys.contracts.sensor import Sensor
from optisys.contracts.step_plan import StepPlan
from optisys.fields.boxes import Box
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.numerics.arithmetic import ratio, squared_magnitude
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import constant
from optisys.planning.bench import Link
from optisys.runtime.units import format_si

_MOST_GAIN = 0.05
_MOST_ALIASED = 0.01
_SLACK = 1.05
_FAINT_RIM = 5e-4  # of the power, on each side of the width that counts as illuminated
_ROUGH = 0.4  # Σ|Δ²I|²/ΣI²: that of a Gaussian spot whose waist is two samples


@dataclass(frozen=True)
class WindowChecks:
    """The checks that one edge gets.

    Attributes:
        max_loss: the fraction of the power that may miss the window, if that counts as a loss.
        needed_by: the metrics for which the window must hold the light, if no light goes on from it.
        keeps_power: whether more power on the window than was sent shows that it is too coarse.
        onward: the limit on light that goes on from the window, or the warning that none can.
        resolved: for each axis that may be too coarse for a detector, the widest source whose spot it resolves.
        is_scalar_sensor: whether a detector takes |u|² for the irradiance.
        is_small_view: whether it is a detector that may see little but the waves from hard edges.
    """

    max_loss: float | None = None
    needed_by: tuple[str, ...] = ()
    keeps_power: bool = False
    onward: tuple[Limit | str, ...] = ()
    resolved: tuple[tuple[int, float], ...] = ()
    is_scalar_sensor: bool = False
    is_small_view: bool = False

    def take(
        self,
        propagator: Propagator,
        before: Light,
        after: Light,
        readings: Readings,
        *step: str,
        supplied: Tensor | None = None,
    ) -> None:
        """Measure them on the light at the edge's two ends. Within a loop, a loss counts against what is `supplied`."""
        if before.device.type == "meta" or self == WindowChecks():
            readings.take(self.onward, before, *step)
            return
        with torch.no_grad():
            sent = propagator.behind_stop(before._map_samples(Tensor.detach))
            cosine = propagator.obliquity(before._map_samples(Tensor.detach)) if self.is_scalar_sensor else None
        if cosine is not None:
            readings.take([Limit("|u|² over the flux", lambda _: 1 / cosine, 1.01, _flux_warning)], after, *step)
        if self.resolved:
            readings.take([_spot_limit(sent, after.grid, self.resolved)], after, *step)
        if self.max_loss is not None or self.keeps_power:
            readings.take(self._power_limits(sent, after.grid, supplied), after, *step)
        if self.is_small_view:
            readings.take([_edge_wave_limit(sent)], after, *step)
        readings.take(self.onward, sent, *step)

    def _power_limits(self, sent: Light, window: Grid, supplied: Tensor | None) -> Iterator[Limit]:
        found: list[Tensor] = []

        def kept(after: Light) -> Tensor:
            if not found:
                pairs = zip(sent.grid.axes, window.axes, strict=True)
                # Light that does not vary along an axis has a power per length.
                scale = math.prod(old.size / new.size for old, new in pairs if old.samples == 1)
                fraction = after._transverse_power() / sent._transverse_power()
                found.append((fraction if scale == 1 else fraction * scale).nan_to_num(1.0, 1.0))
            return found[0]

        if self.keeps_power:
            yield Limit("power received over power sent", kept, 1 + _MOST_GAIN, partial(_gain_warning, window))
        if self.max_loss is not None:
            warning = partial(_loss_warning, window, self.max_loss, self.needed_by)
            yield Limit("power lost", lambda after: 1 - kept(after), self.max_loss, warning)
        if self.max_loss is not None and supplied is not None:

            def lost_in_all(after: Light) -> Tensor:
                return ratio(sent.total(sent._transverse_power() * (1 - kept(after)), keep_axes=True), supplied)

            yield Limit("power lost on all trips", lost_in_all, self.max_loss, partial(_build_up_warning, window))


def plan_window(link: Link, source: Layout, crossing: StepPlan, target: Element, goes_on: bool) -> WindowChecks:
    """Choose the checks of an edge. Light that `goes_on` from its window must be resolved there."""
    propagator, to = link.edge.propagator, crossing.target.grid
    is_free_space = propagator.lens_matrix() is None
    if (is_free_space and not crossing.moves) or source.grid.is_planned:
        return WindowChecks()
    pairs = list(zip(source.grid.axes, to.axes, strict=True))
    max_loss = span(link.max_loss if link.edge.max_loss is None else link.edge.max_loss)[1]
    is_end = isinstance(target, Sensor) and not goes_on
    needed_by = target.relative_metrics() if isinstance(target, Sensor) and is_end else ()
    is_no_loss = max_loss >= 1 or (is_end and not needed_by) or _covers(to, target.opening_on(to))
    keeps_power = is_free_space and all((new.samples > 1 and new.even) or old.samples == 1 for old, new in pairs)
    onward: tuple[Limit | str, ...] = ()
    goes_on = goes_on or (target.holds_free_space and not is_end)
    must_resolve = (goes_on or target.holds_free_space) and to.even
    if goes_on and any(old.samples > new.samples == 1 for old, new in pairs):
        is_no_loss = True
        onward = (
            f"the window {to} is a line cut, and what leaves it would be taken as light that does not vary across "
            "the line. Give the cut an edge of its own from the plane before, and none out of it",
        )
    elif must_resolve and (measure := propagator.aliasing_for(source, real(link.edge.distance, "cpu"), to)):
        onward = (Limit("power aliased", measure, _MOST_ALIASED, partial(_aliasing_warning, to)),)
    resolved = tuple(_coarse_axes(link, source, to)) if is_end and to.even else ()
    is_scalar_sensor = isinstance(target, Sensor) and not (is_free_space or source.is_vector)
    is_small = to.even and min(to.samples) > 2 and 4 * math.prod(to.size) < math.prod(source.grid.size)
    is_small_view = is_end and is_free_space and is_small and any(crossing.distance) and min(source.grid.samples) > 2
    most = None if is_no_loss else max_loss
    return WindowChecks(most, needed_by, keeps_power, onward, resolved, is_scalar_sensor, is_small_view)


def ray_limits(link: Link, source: Layout) -> tuple[float, float]:
    """Return A of an edge's ray matrix, and the least |λ·B| of its batch in m²."""
    distances = constant(real(link.edge.distance, "cpu")).abs()
    z = float(distances.min())
    matrix = link.edge.propagator.paraxial_rays(z)
    a, b = (1.0, z) if matrix is None else map(float, constant(matrix)[0])
    return a, abs(b) * span(source.wavelength_in_medium)[0]


def _coarse_axes(link: Link, source: Layout, to: Grid) -> Iterator[tuple[int, float]]:
    """Light from a width D has no finer irradiance than λ·B/D, nor than the image of the source's samples."""
    a, spread = ray_limits(link, source)
    for number, (old, new) in enumerate(zip(source.grid.axes, to.axes, strict=True)):
        finest = max(spread / old.size, abs(a) * old.pitch, span(source.wavelength_in_medium)[0] / 2)
        if old.samples > 1 and new.samples > 2 and new.pitch > _SLACK * finest:
            yield number, spread / new.pitch


def _spot_limit(sent: Light, window: Grid, resolved: tuple[tuple[int, float], ...]) -> Limit:
    """A window is too coarse if its samples of the irradiance are rough, and the source is wide enough for that."""

    def measure(after: Light) -> Tensor:
        before, found, figures = sent.transverse_irradiance(), after.transverse_irradiance().double(), []
        for number, widest in resolved:
            below = before.sum(number - 2).double().cumsum(-1)
            is_lit = (below > _FAINT_RIM * below[..., -1:]) & (below < (1 - _FAINT_RIM) * below[..., -1:])
            coarseness = is_lit.sum(-1) * (sent.grid.pitch[number] / max(widest, 1e-30))
            roughness = ratio(found.diff(2, -1 - number).square().sum((-2, -1)), found.square().sum((-2, -1)))
            figures.append((coarseness * (roughness > _ROUGH)).amax())
        return torch.stack(figures)

    def warning(factor: float) -> str:
        pitch = max(window.pitch[number] for number, _ in resolved) / factor
        other = f"use a pitch of at most {format_si(pitch / 2, digits=3)}" if pitch > 1e-12 else "use a finer pitch"
        return (
            f"the samples of {window} do not resolve the light, so its power, peak and width are wrong. "
            f"Leave the grids out, or {other}"
        )

    return Limit("pitch over the finest detail", measure, _SLACK, warning)


def _edge_wave_limit(sent: Light) -> Limit:
    """A sample on an edge is a mean over its cell, which dims the edge's wave by a sinc of its direction.

    That matters to a window which gets no more light than the edges scatter, as in the shadow of a disc.
    """

    def measure(after: Light) -> Tensor:
        amplitude, found = sent.transverse_irradiance().sqrt(), after.components()
        scattered = sum(amplitude.diff(2, axis).square().sum((-2, -1)) for axis in (-1, -2))
        steps = zip((-1, -2), sent.grid.pitch, after.grid.pitch, strict=True)
        laplacian = sum(
            (found.diff(2, n) * found.narrow(n, 1, found.shape[n] - 2).conj()).real.sum((-3, -2, -1)) * (old / new) ** 2
            for n, old, new in steps
        )
        power = squared_magnitude(found).sum((-3, -2, -1))
        is_faint = power * math.prod(after.grid.pitch) < scattered * math.prod(sent.grid.pitch)
        return ratio(real(laplacian).abs() / 12, power) * is_faint

    def warning(fraction: float) -> str:
        return (
            f"this window receives mostly light diffracted by hard edges, which {sent_grid} dims by about "
            f"{100 * min(fraction, 1):.2g} %. {finer_grid(sent_grid, 1.5 * math.sqrt(fraction / NOTICEABLE))}"
        )

    sent_grid = sent.grid  # a warning outlives the light
    return Limit("edge waves dimmed", measure, NOTICEABLE, warning)


def _covers(grid: Grid, opening: Box | None) -> bool:
    """Whether a window holds all of an opening, so that light past the window would be blocked anyway."""
    return opening is not None and all(
        axis.samples == 1 or (axis.first - 0.51 * axis.pitch <= low and high <= axis.last + 0.51 * axis.pitch)
        for axis, (low, high) in zip(grid.axes, opening, strict=True)
    )


def _gain_warning(window: Grid, factor: float) -> str:
    return (
        f"the samples of {window} add up to {factor:.3g} times the power that was sent, so they do not "
        "resolve the light, and its power and width are wrong. Leave the grids out, or give this plane a finer grid"
    )


def _flux_warning(factor: float) -> str:
    return (
        f"this scalar light travels at large angles, where |u|² is {factor:.3g} times its flux, so the powers on this "
        "plane are that much too high. Leave the grids out, or give the source a polarization"
    )


def _loss_warning(window: Grid, max_loss: float, needed_by: tuple[str, ...], loss: float) -> str:
    harm = f", so {' and '.join(map(repr, needed_by))} will be too high" if needed_by else ""
    return (
        f"{100 * loss:.3g} % of the power is lost past the window of {' × '.join(map(format_si, window.size))}{harm}, "
        f"and max_loss is {max_loss:g}. Leave the grids out, widen the one that it lands on, or raise max_loss if the "
        "loss is meant"
    )


def _build_up_warning(window: Grid, loss: float) -> str:
    return (
        f"over all its trips round the loop, {100 * loss:.3g} % of the sources' power is lost past the window of "
        f"{' × '.join(map(format_si, window.size))}. Leave the grids out, or widen the one that it lands on"
    )


def _aliasing_warning(window: Grid, fraction: float) -> str:
    return (
        f"about {100 * fraction:.3g} % of the light that reaches {window} is too steep for that pitch: it is above the "
        "Nyquist frequency, and is aliased into other directions. Leave the grids out, or give this plane a finer grid"
    )
