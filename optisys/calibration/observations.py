"""What was measured: camera frames and metrics, each with the changes of the system under which it was taken."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys.arguments.kinds import to_quantity
from optisys.arguments.signatures import convert_arguments, fold_keys
from optisys.calibration.noise import Noise
from optisys.contracts.readout import Readout
from optisys.data.arrays import anchored, locate
from optisys.data.frames import StoredFrame, read_frame
from optisys.execution.result import Result
from optisys.files.system import System
from optisys.optimization.information import readout_of
from optisys.optimization.objectives import OnMetric
from optisys.optimization.scenarios import Scenario, require_effect
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.places import warn

_UNIT_NAMES = {"counts": ("adu", "dn", "count", "ct"), "electrons": ("electron", "e", "e-", "photoelectron")}
_CLIPPED = 0.2  # the share of pixels at zero that shows noise to have been cut off


class Observation(ABC):
    """One frame or one measurement.

    Attributes:
        place: its key and its number in the fit's block.
        data: what was read, with NaN where it is to be ignored; `None` if nothing has been read yet.
        saturation: the reading from which it is ignored.
        variables: those that have a value of their own for it.
        ideal: the further overrides that make its detector give the mean reading.
    """

    data: Tensor | None
    saturation = math.inf

    def __init__(self, place: tuple[str, int], overrides: Mapping[str, Any], variables: Any) -> None:
        self.place, self.overrides, self.variables = place, dict(overrides), variables
        self.ideal: dict[str, Any] = {}

    @property
    def name(self) -> str:
        return f"{self.place[0]}.{self.place[1]}"

    @property
    def label(self) -> str:
        return self.name + (f" ({Scenario(overrides=self.overrides).case})" if self.overrides else "")

    def predicted(self, result: Result, system: System) -> Tensor:
        """Return the model's reading, in the shape of the data. Their leading axes may be repeated readings."""
        found = self._reading(result, system).double()
        if self.data is None:
            return found
        if found.shape != self.data.shape[max(self.data.ndim - found.ndim, 0) :]:
            raise ArgumentError(
                f"its values have the shape {tuple(self.data.shape)}, but the model gives {tuple(found.shape)}"
            )
        return found.expand(self.data.shape)

    @abstractmethod
    def noise(self, system: System, shape: torch.Size) -> Noise:
        """Return the noise of its readings, as the detector's values stand now."""

    @abstractmethod
    def _reading(self, result: Result, system: System) -> Tensor: ...


class CameraFrame(Observation):
    """A camera's pixels, in its electrons or its counts."""

    def __init__(self, place: tuple[str, int], system: System, keys: dict[str, Any]) -> None:
        super().__init__(place, keys["overrides"] or {}, keys["variables"])
        self.detector, self.data = keys["detector"], None
        readout = readout_of(system, self.detector)
        self.unit, self._is_rounded, self.saturation = readout.metric, readout.is_rounded, readout.saturation
        self.ideal = {f"{self.detector}.{key}": value for key, value in readout.ideal.items()}
        if keys["values"] is not None:
            frame = _to_frame(anchored(keys["values"], system._provenance.folder))
            values = torch.from_numpy(frame.values).to(system.device)
            self._is_rounded = bool((values.nan_to_num() % 1 == 0).all())
            self._require_size(values, readout)
            self._require_unit(values[values.isfinite()], frame.unit, readout)
            self.data = values.where(values.abs() < min(readout.saturation, frame.greatest), math.nan)
            if self.data.isnan().all():
                raise ArgumentError("all its pixels are saturated. Check the camera's gain, full_well and bits")

    def noise(self, system: System, shape: torch.Size) -> Noise:
        readout = readout_of(system, self.detector)
        parts = readout.gain, readout.offset, readout.dark_variance(self._is_rounded), 1.0
        return Noise(*torch.tensor(parts, dtype=torch.float64, device=system.device)[:, None].expand(4, shape.numel()))

    def _reading(self, result: Result, system: System) -> Tensor:
        return result.metrics[self.detector][self.unit]

    def _require_size(self, values: Tensor, readout: Readout) -> None:
        if values.ndim < 2:
            raise ArgumentError(f"expected a frame [y, x], but its values have the shape {tuple(values.shape)}")
        if readout.pixels and (size := tuple(values.shape[:-3:-1])) != readout.pixels:
            fix = "Transpose it: a frame is [y, x]" if size[::-1] == readout.pixels else "Change the camera's pixels"
            raise ArgumentError(
                f"it has {size[0]} × {size[1]} pixels, but '{self.detector}' has {readout.pixels[0]} × "
                f"{readout.pixels[1]}. {fix}"
            )

    def _require_unit(self, values: Tensor, named: str, readout: Readout) -> None:
        if not len(values):
            raise ArgumentError("all its pixels are NaN")
        least, most = float(values.min()), float(values.max())
        expected = (
            f"'{self.detector}' has {'a' if self.unit == 'counts' else 'no'} gain, so its frames are in {self.unit}"
        )
        if named and named.lower().removesuffix("s") not in _UNIT_NAMES[self.unit]:
            raise ArgumentError(
                f"its file says that it is in '{named}', but {expected}. Give a scale, or mend the gain"
            )
        if most <= 1 and not self._is_rounded:
            raise ArgumentError(f"its greatest value is {most:.3g}, as if in watts or normalised, but {expected}")
        if most > readout.greatest:
            raise ArgumentError(
                f"it has values up to {most:.6g}, but '{self.detector}' gives at most {readout.greatest:.6g} "
                f"{self.unit}. Check its gain, full_well and bits. If the file's counts are shifted, give a scale"
            )
        if least < 0 and not readout.read_noise:
            raise ArgumentError(f"it has negative values, which need a read_noise. Give '{self.detector}' its own")
        if least == 0 and readout.read_noise > readout.gain and (values == 0).double().mean() > _CLIPPED:
            warn(f"{self.name} has been cut off at zero, which biases its dark pixels. Take it with an offset")


class Measurement(Observation):
    """A metric, with the standard deviation of its reading."""

    def __init__(self, place: tuple[str, int], system: System, keys: dict[str, Any]) -> None:
        super().__init__(place, keys["overrides"] or {}, keys["variables"])
        self.metric = OnMetric.named(keys["metric"])
        self.error, self.data = (
            None if keys[key] is None else self.metric.quantity(keys[key], system, key).double().to(system.device)
            for key in ("error", "value")
        )
        if self.error is None or not bool((self.error > 0).all()):
            raise ArgumentError("its error is a standard deviation, so it must be above zero", "error")

    @property
    def label(self) -> str:
        return f"{self.metric.subject}, {super().label}"

    def noise(self, system: System, shape: torch.Size) -> Noise:
        assert self.error is not None
        if self.error.shape != shape[max(len(shape) - self.error.ndim, 0) :]:
            raise ArgumentError(f"{self.name}: its error must be one value, or {tuple(shape)} of them")
        gain = 1 / self.error.expand(shape).flatten()
        return Noise(gain, torch.zeros_like(gain), torch.ones_like(gain), torch.zeros_like(gain))

    def _reading(self, result: Result, system: System) -> Tensor:
        return self.metric.reading(result, system)


def _frame(detector: str, values: Any = None, overrides: dict[str, Any] | None = None, variables: Any = None) -> None:
    """The keys of a frame."""


def _measurement(
    metric: str, error: Any, value: Any = None, overrides: dict[str, Any] | None = None, variables: Any = None
) -> None:
    """The keys of a measurement."""


def read_observation(system: System, place: tuple[str, int], written: Any, needs_data: bool) -> Observation:
    """Return the observation that a mapping stands for, having checked all that needs no run."""
    is_frame = place[0] == "frames"
    if not isinstance(written, dict):
        keys = "{detector, values, overrides}" if is_frame else "{metric, value, error, overrides}"
        raise ArgumentError(f"expected {keys}, but got {brief(written)}")
    read = convert_arguments(_frame if is_frame else _measurement, fold_keys(written), "it")
    for address in read["overrides"] or ():
        require_effect(system, address)
    if needs_data and read[key := "values" if is_frame else "value"] is None:
        raise ArgumentError(f"it needs the key '{key}', with what was measured")
    changed = Scenario(overrides=read["overrides"] or {}).apply(system)
    found = (CameraFrame if is_frame else Measurement)(place, changed, read)
    found.data = found.data if needs_data else None
    return found


def _to_frame(value: Any) -> StoredFrame:
    """Read an array, a file's name, or `{file, key, scale}`. A scale stands for the file's unit."""
    if isinstance(value, dict | str | Path):
        keys = convert_arguments(_file, fold_keys(value) if isinstance(value, dict) else {"file": value}, "values")
        frame = read_frame(locate(keys["file"]), keys["key"])
        if keys["scale"] is not None:
            scale = float(to_quantity(keys["scale"], "plain number", positive=True))
            frame = StoredFrame(frame.values * scale, frame.greatest * scale)
    else:
        value = value.detach().cpu() if isinstance(value, Tensor) else value
        try:
            array = np.ma.asarray(value)
        except (ValueError, TypeError):
            array = np.ma.asarray(None)
        is_narrow = array.dtype.kind == "u" and array.dtype.itemsize <= 2
        frame = StoredFrame(array, np.iinfo(array.dtype).max if is_narrow else math.inf)
    if frame.values.dtype.kind not in "iuf":
        raise ArgumentError(f"expected an array of real numbers or {{file: name}}, but got {brief(value)}", "values")
    return frame._replace(values=np.array(np.ma.filled(frame.values.astype(np.float64), math.nan), order="C"))


def _file(file: Any, key: Any = None, scale: Any = None) -> None:
    """The keys of a frame's file."""
