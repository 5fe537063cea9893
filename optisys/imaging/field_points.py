"""A detector whose window follows the chief ray. Each member of a batch is a field point, with a plan of its own."""

import dataclasses
import math
from collections import defaultdict
from typing import Any

import torch
from torch import Tensor

from optisys.contracts.imaging import CHIEF_RAY
from optisys.contracts.sensor import Metrics, Sensor, take_metrics
from optisys.execution.propagation import propagate
from optisys.fields.band import Band
from optisys.fields.carriers import resampled
from optisys.fields.field import Field, Light, Truth
from optisys.fields.grid import Axis, Grid
from optisys.fields.mixture import Mixture
from optisys.fields.outlines import Box
from optisys.imaging.benches import layout_at, members, prepared, with_element
from optisys.imaging.chief_ray import ChiefRay
from optisys.imaging.huygens import Huygens
from optisys.imaging.outcome import Outcome
from optisys.imaging.pupil import Pupil
from optisys.imaging.ray_path import NeedsWaves, RayPath
from optisys.numerics.smoothing import uncertainty
from optisys.numerics.tensors import map_tensors, real
from optisys.numerics.transforms import constant
from optisys.planning.batches import batch_shape_of
from optisys.planning.bench import Bench
from optisys.runtime.errors import SamplingError
from optisys.runtime.places import at, without_warnings
from optisys.runtime.progress import progress
from optisys.sampling import tuning
from optisys.sampling.error_budget import tolerance_of
from optisys.sampling.plan_cache import PlanCache

_CLEAR = 3.0  # Fresnel lengths between the beam and another rim
_WHOLE_BEAM = 14  # spot widths beside the rays' spot, past which the MTF takes the light as a smooth halo


class FieldPoints:
    """The route to one such detector. It keeps the plans of the members that need waves."""

    def __init__(self) -> None:
        self._plans = defaultdict[int, PlanCache](PlanCache)

    def run(self, bench: Bench, name: str) -> Outcome:
        """Return the light in the windows, and their metrics."""
        shape = batch_shape_of(bench)
        shape = shape if bench.weights is None else (*shape[:-1], 1)
        found = [
            self._member(member, name, number)
            for number, member in enumerate(progress(list(members(bench, shape)), "field points"))
        ]
        if len(found) == 1:
            return found[0]
        shape = shape if bench.weights is None else shape[:-1]
        metrics = {key: _joined([item.metrics for item in found], key, shape) for key in found[0].metrics}
        size = max(found, key=lambda item: max(item.grid.samples)).grid
        grid = Grid(size.samples, size.pitch)
        methods = ", or ".join(dict.fromkeys(item.method for item in found))
        is_tracked = torch.is_grad_enabled()

        def light() -> Light:
            with torch.set_grad_enabled(is_tracked):
                return _stacked(found, grid, shape, bench, name)

        error, memory = max(item.error for item in found), max(item.memory for item in found)
        return Outcome(light, metrics, grid, methods, error, memory, sum(item.seconds for item in found))

    def _member(self, bench: Bench, name: str, number: int) -> Outcome:
        bench, chiefs, center = fixed_on_chief_ray(bench, name)
        try:
            outcome = _by_rays(bench, name, chiefs, center)
        except NeedsWaves as reason:
            result, plan = self._plans[number].run(prepared(bench), {})
            error = next(step.error for step in plan.steps if step.name == name) or tolerance_of(bench)
            method = f"waves, because of {reason}" if chiefs[0].path.obstacle else f"waves, as {reason}"
            outcome = Outcome(
                lambda: result[name], result.metrics[name], plan.grids[name], method, error, plan.memory, plan.seconds
            )
        outcome.metrics[CHIEF_RAY] = center.to(bench.device).expand(*outcome.metrics["power"].shape, 2)
        return outcome


def window_grid(window: Box, reach: Box, tilts: Tensor, half_widths: Tensor, wavelength: float, error: float) -> Grid:
    """Return samples over `reach` that hold the irradiance of light within these directions, and integrate a window."""
    axes = []
    for ends, (low, high), tilt, half in zip(window, reach, tilts.tolist(), half_widths.tolist(), strict=True):
        pitch, margin = wavelength / (6 * half), uncertainty(error) * wavelength / (2 * half)
        band = Band(tilt, 0.0, half, 2 * half, margin, error, window=ends)
        axes.append(Axis(2 * math.ceil(((high - low) / 2 + margin) / pitch) + 1, pitch, (low + high) / 2, band=band))
    return Grid.along(*axes)


def fixed_on_chief_ray(bench: Bench, name: str) -> tuple[Bench, list[ChiefRay], Tensor]:
    """Return one field point's bench with its window in place, each wavelength's chief ray, and their mean landing."""
    colours = members(dataclasses.replace(bench, weights=None), (bench.wavelength.numel(),))
    try:
        chiefs = [ChiefRay(RayPath(colour, name)) for colour in colours]
    except NeedsWaves as reason:
        raise SamplingError(
            f"node '{name}': its window cannot follow the chief ray: {reason}. Give it a center"
        ) from None
    weights, sensor = Mixture.of(bench.wavelength, bench.weights, False).weights, bench.nodes[name].element
    center = (real([1.0]) if weights is None else constant(weights)) @ torch.stack([item.landing for item in chiefs])
    assert isinstance(sensor, Sensor)
    return with_element(bench, name, sensor._about(center, chiefs[len(chiefs) // 2].pupil_distance)), chiefs, center


def _by_rays(bench: Bench, name: str, chiefs: list[ChiefRay], center: Tensor) -> Outcome:
    sensor, layout, tolerance = bench.nodes[name].element, layout_at(bench, name), tolerance_of(bench)
    assert isinstance(sensor, Sensor)
    wanted, error = sensor.continuum(layout), tuning.TAPER_SHARE * tolerance
    if not (wanted and wanted.window and sensor._reads_one_spot()):
        raise NeedsWaves("the detector needs the whole beam")
    if chiefs[0].path.has_ray_matrices:
        raise NeedsWaves("an edge is paraxial")
    pupils = [Pupil(chief) for chief in chiefs]
    if min(pupil.clearance() for pupil in pupils) < _CLEAR:
        raise NeedsWaves("the beam meets a second rim")
    shortest, longest = (float(part) for part in constant(bench.wavelength).aminmax())
    spot = max(longest / (2 * pupil.cone()[0]) for pupil in pupils)
    half = real(wanted.window).diff()[:, 0] / 2 + wanted.overhang
    if wanted._wants_beam:
        blur = max(float((constant(pupil.landings) - center).abs().max()) for pupil in pupils)
        half = half.clamp(min=blur + _WHOLE_BEAM * spot)
    covered = half + (uncertainty(error) + 1) * spot
    sums = [Huygens(chief, center, covered, error, pupil) for chief, pupil in zip(chiefs, pupils, strict=True)]
    if (found := max(item.error + item.shadow_error for item in sums)) > tuning.CUT_SHARE * tolerance:
        raise NeedsWaves("the lens is too small for geometrical optics")
    ranges = torch.stack([item.directions for item in sums])
    low, high = ranges[..., 0].amin(0), ranges[..., 1].amax(0)
    x, y = torch.stack([center - half, center + half], -1).tolist()
    grid = window_grid(wanted.window, (tuple(x), tuple(y)), (low + high) / 2, 0.53 * (high - low), shortest, error)
    data = torch.stack([item.field(grid.x - center[0], grid.y - center[1]) for item in sums]).to(bench.dtype)
    mixture, batch = Mixture.of(bench.wavelength, bench.weights, False), bench.wavelength.shape

    def total(values: list[Tensor]) -> Tensor:
        return mixture.total(torch.stack(values).to(bench.device).view(batch), keep_axes=True)

    truth = Truth(total([item.power for item in sums]), ideal_peak=total([item.ideal_peak() for item in sums]))
    light = Field.zeros(layout.replace(grid=grid)).replace(data.view(*batch, *grid.shape))._changed(_mixture=mixture)
    with at(f"node '{name}'"):
        metrics = take_metrics(sensor, light._changed(_truth=truth), truth.arriving)  # type: ignore[arg-type]
    points = sum(len(item.points) for item in sums)
    memory, seconds = 200.0 * points * max(grid.samples), points * math.prod(grid.samples) * 6e-10 + 0.03 * len(sums)
    method = f"rays, and Huygens' integral over the stop at '{chiefs[0].path.planes[chiefs[0].stop].names[-1]}'"
    return Outcome(lambda: light, metrics, grid, method, found + error, memory, seconds)


def at_points(light: Light, grid: Grid) -> Light:
    """Return a detector's field at other points."""
    with without_warnings():
        return resampled(light, grid) if light.grid.is_planned else propagate(light, 0.0, grid)


def _joined(metrics: list[Metrics], key: str, shape: tuple[int, ...]) -> Tensor:
    """A member's metrics have a batch of ones, or none at all, as the frequencies of an MTF do."""
    values, count = [item[key] for item in metrics], metrics[0]["power"].ndim
    if values[0].shape[:count] != (1,) * count or key == "mtf_frequencies":
        if all(torch.equal(values[0], item) for item in values):
            return values[0]
        count = 0
    return torch.stack(values).view(*shape, *values[0].shape[count:])


def _stacked(found: list[Outcome], grid: Grid, shape: tuple[int, ...], bench: Bench, name: str) -> Light:
    """Return the members' light as one field, in which each chief ray is at the origin."""
    lights: list[Any] = []
    for item in found:
        center = item.metrics[CHIEF_RAY].reshape(-1, 2)[0].tolist()
        lights.append(at_points(item.light(), Grid(grid.samples, grid.pitch, center)))
    first = lights[0]
    kept = first.batch_shape[len(first.batch_shape) + min(first._mixture.summed_axes, default=0) :]
    samples = torch.stack([light.components() for light in lights])
    samples = samples.view(*shape[: len(shape) - first._mixture.has_modes], *kept, *samples.shape[-3:])
    whole = first._changed(wavelength=bench.wavelength, index=map_tensors(real, layout_at(bench, name).index))
    return whole.with_components(samples, grid)._changed(_is_too_coarse=True, _truth=Truth())  # type: ignore[no-any-return]
