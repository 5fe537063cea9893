"""The irradiance of a source's incoherent modes, added up chunk by chunk."""

from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.execution.result import Result
from optisys.execution.run import Run
from optisys.fields.field import ContinuousMetrics, Field, Light
from optisys.numerics.arithmetic import root


@dataclass(frozen=True)
class _Sum:
    """What one sensor has received. The irradiances are [..., 1, wavelength, y, x]."""

    measured: Tensor
    shown: Tensor
    arriving: Tensor
    supplied: Tensor

    def __add__(self, other: "_Sum") -> "_Sum":
        return _Sum(*map(torch.add, vars(self).values(), vars(other).values()))


def sums_of(run: Run) -> dict[str, _Sum]:
    """Return what the sensors have received in a finished run."""
    sums = {}
    for name, (light, supplied) in run.sensed().items():
        arriving = light._changed(_is_summed=True).arriving_power()
        measured, shown = (part.irradiance().sum(-4, keepdim=True) for part in (light, _shown(run, name)))
        sums[name] = _Sum(measured, shown, arriving, supplied)
    return sums


def summed_result(run: Run, sums: dict[str, _Sum]) -> Result:
    """Return the result of all chunks, given the run of one. Each sensor's field is one mode, with no phase."""

    def as_field(light: Light, irradiance: Tensor) -> Light:
        assert isinstance(light, Field)
        return light.replace(root(irradiance))._changed(_is_too_coarse=True, _continuous_metrics=ContinuousMetrics())

    sensed = {
        name: (
            as_field(light, sums[name].measured)._changed(
                _continuous_metrics=ContinuousMetrics(sums[name].arriving, sums[name].measured)
            ),
            sums[name].supplied,
        )
        for name, (light, _) in run.sensed().items()
    }
    result = Result({name: as_field(_shown(run, name), item.shown) for name, item in sums.items()}, run.metrics(sensed))
    result._dropped = {name for names in run.program.names.values() for name in names} - set(sums)
    return result


def _shown(run: Run, name: str) -> Light:
    light = run.continuous.shown(name, run.leaving[name, run.bench.nodes[name].element.outputs[0]])
    return light() if callable(light) else light
