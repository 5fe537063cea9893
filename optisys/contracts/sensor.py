"""The contract for detectors, and the sums over modes that each of them gets."""

import functools
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

from optisys.contracts.continuum import Continuum
from optisys.contracts.element import Element
from optisys.contracts.imaging import Raster
from optisys.contracts.readout import Readout
from optisys.fields.field import Light
from optisys.fields.layout import Layout
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant
from optisys.runtime.errors import ArgumentError
from optisys.runtime.places import warn

Metrics = dict[str, Tensor]
Measuring = TypeVar("Measuring", bound=Callable[..., Metrics])

METRIC_UNITS = {
    "power": "W",
    "peak": "W/m²",
    "centroid": "m",
    "centroids": "m",
    "chief_ray": "m",
    "width": "m",
    "site_powers": "W",
    "intensities": "W/m²",
    "curvatures": "W/m⁴",
    "offsets": "m",
    "depths": "K",
    "frequencies": "Hz",
    "polarization_gradients": "1/m",
    "component_powers": "W",
    "stokes": "W",
    "image": "W",
    "coupled_power": "W",
}


class Sensor(Element):
    """The base class of detectors, which measure the light and let it pass unchanged.

    A subclass implements `measure`, and its results appear in `Result.metrics`. To keep the usual metrics and the
    `window` argument, subclass `elements.Detector` instead.

    Example:
        >>> class Photodiode(osy.plugin.Sensor):
        ...     def measure(self, field, source_power):
        ...         return {"current": 0.4 * field.power()}  # a responsivity of 0.4 A/W
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm", power="2 W")).add("diode", Photodiode())
        >>> print(f"{system.connect('laser', 'diode')().metrics['diode']['current']:.2f} A")
        0.80 A
    """

    def forward(self, field: Any) -> Any:
        return field

    def continuum(self, layout: Layout) -> Continuum | None:
        return Continuum(is_shown=True, integrates=True)

    def measure(self, field: Any, source_power: Tensor) -> Metrics:
        """Return real tensors by name, each with the field's batch axes first.

        The field's `irradiance()`, `power()` and `stokes()` are already summed over incoherent modes and weighted
        wavelengths. Those axes have length 1 here, and are dropped from the metrics afterwards.

        Args:
            field: the light on the detector.
            source_power: the total power of the system's sources in W, summed likewise.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement measure(field, source_power)")

    def reads_irradiance_alone(self) -> bool:
        """Whether its metrics of scalar light need no phase, so that many modes can be summed before it measures."""
        return False

    def _about(self, center: Tensor, pupil_distance: float | None) -> "Sensor":
        """Of one that follows the chief ray: return it with its window fixed there, and told of the exit pupil."""
        raise NotImplementedError

    def _reads_one_spot(self) -> bool:
        """Whether it needs only the light in and near its window, and the `Truth` about the rest."""
        return False

    def _takes_pictures(self) -> bool:
        """Whether the irradiance on its pixels or in its window is all that it needs."""
        return False

    def _raster(self, layout: Layout) -> Raster | None:
        """Return its pixels, if their powers are all that it needs of the light."""
        return None

    def _readout(self) -> Readout | None:
        """Return how its frames stand for electrons, if it gives any."""
        return None

    def relative_metrics(self) -> tuple[str, ...]:
        """Return the metrics that are relative to all the arriving light, which a given grid must therefore hold."""
        return ()

    def smooth_metrics(self, metrics: Metrics) -> Metrics:
        """Return smooth approximations of the metrics that are a minimum or a maximum, for the optimiser to follow."""
        return {}

    def report_marks(self) -> tuple[Tensor, Tensor, float, Tensor] | None:
        """Return the sites to draw in a report: x, [columns]; y, [rows]; their radius; and which should be bright."""
        return None


def sums_modes(measure: Measuring) -> Measuring:
    """Decorate a detector's `measure` so that it sees each incoherent mode and wavelength separately.

    Use it for a metric that depends on the phase or the wavelength. The method must then do the sum itself, with
    `field.total`.

    Example:
        >>> class Coupler(osy.plugin.Sensor):
        ...     @osy.plugin.sums_modes
        ...     def measure(self, field, source_power):
        ...         return {"coupled": field.total(field.overlap(el.Gaussian("1 mm")) * field.power())}
        >>> system = osy.System("500 nm", osy.Grid(64, "0.2 mm")).add("beam", el.GaussianSchell("1 mm", "1 mm"))
        >>> result = system.add("fibre", Coupler()).connect("beam", "fibre")()
        >>> print(f"{result.metrics['fibre']['coupled']:.2f} W")  # 1 / (1 + w² / 2σ²)
        0.67 W
    """

    @functools.wraps(measure)
    def wrapper(self: Sensor, field: Light, source_power: Tensor) -> Metrics:
        if not field._is_summed:
            return measure(self, field, source_power)
        metrics = measure(self, field._changed(_is_summed=False), _without_summed_axes(field, source_power))
        vars(field)["_finished"].extend(metrics.values())
        return metrics

    return typing.cast(Measuring, wrapper)


def _without_summed_axes(field: Light, power: Tensor) -> Tensor:
    return field.total(power) if power.ndim else power


def take_metrics(sensor: Sensor, field: Light, source_power: Tensor) -> Metrics:
    """Return a sensor's metrics as real tensors, each summed over the field's modes and weighted wavelengths."""
    summed_axes = field._mixture.summed_axes
    if not summed_axes:
        return _real_tensors(sensor.measure(field, source_power))
    finished: list[Tensor] = []
    seen = field._changed(_is_summed=True, _finished=finished)
    metrics, batch = _real_tensors(sensor.measure(seen, source_power)), tuple(field.batch_shape)
    kept = tuple(1 if axis in summed_axes else size for axis, size in enumerate(batch, -len(batch)))
    own = {name: values for name, values in metrics.items() if not any(values is other for other in finished)}
    summed = [name for name, values in own.items() if values.shape[: len(kept)] == kept]
    if field._mixture.has_modes and batch != kept:
        by_mode = {name: values for name, values in own.items() if values.shape[: len(batch)] == batch}
        summed += _adding_in_power(sensor, seen, source_power, by_mode) if by_mode else []
    return metrics | {name: field.total(own[name], own[name].ndim - len(batch)) for name in summed}


@torch.no_grad()
def _adding_in_power(sensor: Sensor, field: Light, source_power: Tensor, by_mode: Metrics) -> list[str]:
    """Of the metrics that were computed from each mode's samples, return those whose sum means something.

    Any unitary mixture of the modes is the same light, so such a sum does not change under one.
    """
    axis = len(field.batch_shape) - 2
    mixed = sensor.measure(field._map_samples(lambda data: torch.fft.fft(data, dim=axis, norm="ortho")), source_power)
    adding = []
    for name, values in by_mode.items():
        change, size = (mixed[name].sum(axis) - values.sum(axis)).abs(), values.abs().sum(axis)
        if values.is_meta or constant(change <= 1e-4 * size.amax()).all():
            adding.append(name)
        else:
            warn(
                f"the metric '{name}' does not add over the modes of this light, so it is given for each mode. "
                "Compute it from field.irradiance(), which is their sum, or decorate measure with plugin.sums_modes"
            )
    return adding


def _real_tensors(metrics: dict[str, Any]) -> Metrics:
    for name, value in metrics.items():
        if torch.as_tensor(value).is_complex():
            raise ArgumentError(f"the metric '{name}' is complex. Give its two parts as two metrics")
    return {name: value if isinstance(value, Tensor) else real(value) for name, value in metrics.items()}
