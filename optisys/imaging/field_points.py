"""A small window about a focus, which may follow the chief ray. Each member of a batch has a plan of its own."""

import dataclasses
import math
from collections import defaultdict
from typing import Any

import torch
from torch import Tensor

from optisys.contracts.continuum import Continuum
from optisys.contracts.element import continuum_of
from optisys.contracts.imaging import CHIEF_RAY
from optisys.contracts.sensor import Metrics, Sensor, take_metrics
from optisys.execution.propagation import propagate
from optisys.fields.band import Band
from optisys.fields.boxes import Box, around, box_of
from optisys.fields.carriers import resampled
from optisys.fields.field import ContinuousMetrics, Field, Light
from optisys.fields.grid import Axis, Grid
from optisys.fields.layout import Layout
from optisys.fields.mixture import Mixture
from optisys.imaging.benches import colours, field_points, layout_at, prepared, with_element
from optisys.imaging.chief_ray import ChiefRay
from optisys.imaging.detector_image import DetectorImage
from optisys.imaging.huygens import HuygensSum
from optisys.imaging.pupil import PupilWave
from optisys.imaging.ray_path import NeedsWaves, RayPath
from optisys.numerics.tapers import taper_space_bandwidth
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant
from optisys.planning.bench import Bench
from optisys.runtime.errors import SamplingError
from optisys.runtime.places import at, without_warnings
from optisys.runtime.progress import progress
from optisys.sampling import tuning
from optisys.sampling.error_budget import tolerance_of
from optisys.sampling.plan_cache import PlanCache
from optisys.sampling.planes import grid_box

_CLEAR = 3.0  # Fresnel lengths between the beam and another rim
_RAY_SHARE = 0.9  # of the tolerance, for the error of geometrical optics, whose estimate is a bound
_WHOLE_BEAM = 14  # spot widths beside the rays' spot, past which the MTF takes the light as a smooth halo


class FieldPoints:
    """The route to one such detector. It keeps the plans of the members that need waves."""

    def __init__(self) -> None:
        self._plans = defaultdict[int, PlanCache](PlanCache)

    def run(self, bench: Bench, name: str) -> DetectorImage:
        """Return the light in the windows, and their metrics. A fixed window raises `NeedsWaves` if rays fail."""
        shape, members = field_points(bench)
        found = [self._member(member, name, number) for number, member in enumerate(progress(members, "field points"))]
        if not shape:
            return found[0]
        metrics = {key: _joined([item.metrics[key] for item in found], key, shape) for key in found[0].metrics}
        size = max(found, key=lambda item: max(item.grid.samples)).grid
        grid = Grid(size.samples, size.pitch) if CHIEF_RAY in metrics else size.plain()
        methods = ", or ".join(dict.fromkeys(item.method for item in found))
        is_tracked = torch.is_grad_enabled()

        def light() -> Light:
            with torch.set_grad_enabled(is_tracked):
                return _stacked(found, grid, shape, bench, name)

        error, memory = max(item.error for item in found), max(item.memory for item in found)
        return DetectorImage(light, metrics, grid, methods, error, memory, sum(item.seconds for item in found))

    def error(self, bench: Bench, name: str) -> float:
        """Return the greatest error of any member's field, against waves at a third of the tolerance."""
        errors = []
        for number, member in enumerate(field_points(bench)[1]):
            fixed, light = fixed_on_chief_ray(member, name)[0], self._member(member, name, number).light()
            window = wanted_by(fixed, name).window
            finer = dataclasses.replace(with_element(fixed, name, _Window(window)), tolerance=tolerance_of(bench) / 3)
            with without_warnings():
                truth = PlanCache().run(prepared(finer), {})[0][name]
            light, truth = (
                (at_points(light, truth.grid), truth)
                if light.grid.is_planned
                else (light, at_points(truth, light.grid))
            )
            errors.append(error_within(light, truth, window))
        return max(errors)

    def _member(self, bench: Bench, name: str, number: int) -> DetectorImage:
        if not bench.nodes[name].element._is_imaged():
            return _by_rays(bench, name, [ChiefRay(RayPath(colour, name)) for colour in colours(bench)], False)
        bench, chiefs, center = fixed_on_chief_ray(bench, name)
        try:
            outcome = _by_rays(bench, name, chiefs, True)
        except NeedsWaves as reason:
            result, plan = self._plans[number].run(prepared(bench), {})
            error = next(step.error for step in plan.steps if step.name == name) or tolerance_of(bench)
            method = f"waves, because of {reason}" if chiefs[0].path.obstacle else f"waves, as {reason}"
            outcome = DetectorImage(
                lambda: result[name], result.metrics[name], plan.grids[name], method, error, plan.memory, plan.seconds
            )
        outcome.metrics.setdefault(CHIEF_RAY, center.to(bench.device))
        return outcome


class _Window(Sensor):
    """Asks for the field in a window alone."""

    def __init__(self, box: Any) -> None:
        super().__init__()
        self.box = box

    def continuum(self, layout: Layout) -> Continuum:
        return Continuum(window=self.box, is_shown=True)

    def measure(self, field: Any, source_power: Tensor) -> Metrics:
        return {}


def error_within(light: Light, truth: Light, window: Box | None) -> float:
    """Return the relative L2 error of a field against another on its grid, over the samples in a window."""
    (x, y), ((left, right), (bottom, top)) = truth.grid.coordinates(truth.device), window or box_of(truth.grid)
    is_inside = (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
    return float(
        ((light.components() - truth.components()) * is_inside).norm() / (truth.components() * is_inside).norm()
    )


def window_grid(window: Box, reach: Box, tilts: Tensor, half_widths: Tensor, wavelength: float, error: float) -> Grid:
    """Return samples over `reach` that hold the irradiance of light within these directions, and integrate a window."""
    axes = []
    for ends, (low, high), tilt, half in zip(window, reach, tilts.tolist(), half_widths.tolist(), strict=True):
        pitch, margin = wavelength / (6 * half), taper_space_bandwidth(error) * wavelength / (2 * half)
        band = Band(tilt, 0.0, half, 2 * half, margin, error, window=ends)
        axes.append(Axis(2 * math.ceil(((high - low) / 2 + margin) / pitch) + 1, pitch, (low + high) / 2, band=band))
    return Grid.along(*axes)


def fixed_on_chief_ray(bench: Bench, name: str) -> tuple[Bench, list[ChiefRay], Tensor]:
    """Return one field point's bench with its window in place, each wavelength's chief ray, and their mean landing."""
    if not bench.nodes[name].element._is_imaged():
        return bench, [], real([0.0, 0.0])
    try:
        chiefs = [ChiefRay(RayPath(colour, name)) for colour in colours(bench)]
    except NeedsWaves as reason:
        raise SamplingError(
            f"node '{name}': its window cannot follow the chief ray: {reason}. Give it a center"
        ) from None
    center, sensor = constant(_mean(bench, [item.landing for item in chiefs])), bench.nodes[name].element
    assert isinstance(sensor, Sensor)
    return with_element(bench, name, sensor._about(center, chiefs[len(chiefs) // 2].pupil_distance)), chiefs, center


def wanted_by(bench: Bench, name: str) -> Continuum:
    """Return what a detector needs. A grid of its own is its window."""
    node = bench.nodes[name]
    wanted = continuum_of(node.element, layout_at(bench, name)) or Continuum()
    return dataclasses.replace(wanted, window=grid_box(node.grid)) if node.grid else wanted


def _mean(bench: Bench, values: list[Tensor]) -> Tensor:
    """Return that over a weighted spectrum."""
    weights = Mixture.of(bench.wavelength, bench.weights, False).weights
    return values[0] if weights is None else weights @ torch.stack(values)


def _by_rays(bench: Bench, name: str, chiefs: list[ChiefRay], follows: bool) -> DetectorImage:
    """A window that `follows` has its derivative too, which moves the light within it."""
    node, layout, tolerance = bench.nodes[name], layout_at(bench, name), tolerance_of(bench)
    sensor, wanted, error = node.element, wanted_by(bench, name), tuning.TAPER_SHARE * tolerance
    if not (isinstance(sensor, Sensor) and wanted.window and sensor._reads_one_spot()):
        raise NeedsWaves("the detector needs the whole beam")
    if chiefs[0].path.has_ray_matrices:
        raise NeedsWaves("an edge is paraxial")
    pupils = [PupilWave(chief) for chief in chiefs]
    if min(pupil.clearance() for pupil in pupils) < _CLEAR:
        raise NeedsWaves("the beam meets a second rim")
    shortest, longest = (float(part) for part in constant(bench.wavelength).aminmax())
    spot = max(longest / (2 * pupil.cone()[0]) for pupil in pupils)
    reach = real(around([wanted.window, wanted.extent(error)]) if wanted.extent else wanted.window)
    center, half = reach.mean(-1), reach.diff()[:, 0] / 2 + wanted.overhang
    landing = _mean(bench, [pupil.landings[0] for pupil in pupils])
    moved = (landing - landing.detach()) * follows
    if wanted._wants_beam:
        blur = max(float((constant(pupil.landings) - center).abs().max()) for pupil in pupils)
        half = half.clamp(min=blur + _WHOLE_BEAM * spot)
    covered = half + (taper_space_bandwidth(error) + 1) * spot
    sums = [
        HuygensSum(chief, center + moved, covered, error, pupil) for chief, pupil in zip(chiefs, pupils, strict=True)
    ]
    found = max(math.hypot(item.error + item.shadow_error, item.ray_error) for item in sums)
    if (
        max(item.error + item.shadow_error for item in sums) > tuning.CUT_SHARE * tolerance
        or found > _RAY_SHARE * tolerance
    ):
        raise NeedsWaves("the lens is too small for geometrical optics")
    ranges = torch.stack([item.directions for item in sums])
    low, high = ranges[..., 0].amin(0), ranges[..., 1].amax(0)
    x, y = torch.stack([center - half, center + half], -1).tolist()
    grid = window_grid(wanted.window, (tuple(x), tuple(y)), (low + high) / 2, 0.53 * (high - low), shortest, error)
    data = torch.stack([item.field(grid.x - center[0], grid.y - center[1]) for item in sums]).to(bench.dtype)
    mixture, batch = Mixture.of(bench.wavelength, bench.weights, False), bench.wavelength.shape

    def total(values: list[Tensor]) -> Tensor:
        return mixture.total(torch.stack(values).to(bench.device).view(batch), keep_axes=True)

    truth = ContinuousMetrics(
        total([item.power for item in sums]), ideal_peak=total([item.ideal_peak() for item in sums])
    )
    light: Light = Field.zeros(layout.replace(grid=grid)).replace(data.view(*batch, *grid.shape))
    light = light._changed(_mixture=mixture)
    with at(f"node '{name}'"):
        metrics = take_metrics(
            sensor,
            light._changed(_continuous_metrics=truth._replace(view=node.grid)),
            total([item.power for item in sums]),
        )
    if follows:
        metrics |= {"centroid": metrics["centroid"] + moved.to(bench.device), CHIEF_RAY: landing.to(bench.device)}
    light = resampled(light, node.grid)._changed(_is_too_coarse=True) if node.grid else light
    light = light._changed(_continuous_metrics=ContinuousMetrics(truth.arriving)) if node.needs_power else light
    points = sum(len(item.points) for item in sums)
    memory, seconds = 200.0 * points * max(grid.samples), points * math.prod(grid.samples) * 6e-10 + 0.03 * len(sums)
    method = f"rays, and Huygens' integral over the stop at '{chiefs[0].path.planes[chiefs[0].stop].names[-1]}'"
    return DetectorImage(lambda: light, metrics, light.grid, method, math.hypot(found, error), memory, seconds)


def at_points(light: Light, grid: Grid) -> Light:
    """Return a detector's field at other points."""
    if light.grid == grid:
        return light
    with without_warnings():
        return resampled(light, grid) if light.grid.is_planned else propagate(light, 0.0, grid)


def _joined(values: list[Tensor], key: str, shape: tuple[int, ...]) -> Tensor:
    """The frequencies of an MTF have no batch, unless each member has chosen its own."""
    if key == "mtf_frequencies" and all(torch.equal(values[0], item) for item in values):
        return values[0]
    return torch.stack(values).view(*shape, *values[0].shape)


def _stacked(found: list[DetectorImage], grid: Grid, shape: tuple[int, ...], bench: Bench, name: str) -> Light:
    """Return the members' light as one field. If its window follows their chief rays, each is at the origin."""
    centers = (item.metrics.get(CHIEF_RAY) for item in found)
    grids = (
        grid if center is None else Grid(grid.samples, grid.pitch, constant(center).tolist()) for center in centers
    )
    first, *_ = lights = list(map(at_points, (item.light() for item in found), grids))
    samples = torch.stack([light.components() for light in lights]).unflatten(0, shape)
    is_apart = bench.weights is None and first._mixture.has_modes  # two more axes then follow the batch
    media = [
        real(part)[..., None, None] if is_apart and real(part).ndim else part
        for part in (bench.wavelength, layout_at(bench, name).index)
    ]
    whole = first._changed(wavelength=media[0], index=media[1])
    return whole.with_components(samples, grid)._changed(_is_too_coarse=True, _continuous_metrics=ContinuousMetrics())
