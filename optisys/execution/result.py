"""What a run of a system gives."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from torch import Tensor

from optisys.fields.field import Light
from optisys.runtime.errors import ArgumentError, ResourceError, suggest
from optisys.runtime.pickles import PublicPickle


class UnknownName(ArgumentError, KeyError):
    """A node that does not exist."""

    __str__ = ArgumentError.__str__


class Result(PublicPickle, Mapping[str, Any]):
    """The fields and metrics from one run of a system, which calling the system returns.

    `result[name]` is the `Field` or `VectorField` that leaves a node. Use `"node.port"` for a node with several
    outputs. With no grids, only the fields at detectors and at `Plane` nodes are held to the tolerance.

    Attributes:
        metrics: `{detector: {metric: tensor}}`, in SI units, with any batch axes first. They are differentiable.
        readings: `{step: {check: number}}`: what the sampling checks measured, such as the fraction of the power that
            an edge lost.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm", power="2 mW")).add("screen", el.Detector())
        >>> result = system.connect("laser", "screen", "5 m")()
        >>> print(f"{result['screen'].power() * 1e3:.2f} mW, {result.metrics['screen']['width'][0] * 1e3:.2f} mm")
        2.00 mW, 1.28 mm
    """

    _unrun: Collection[str] = ()  # the nodes that an imaging route has crossed by rays

    def __init__(self, fields: dict[str, Light | Callable[[], Light]], metrics: dict[str, dict[str, Tensor]]) -> None:
        self._fields = fields
        self.metrics = metrics
        self.readings: dict[str, dict[str, float]] = {}
        self._dropped: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        if name in self._dropped:
            raise ResourceError(
                f"the batch ran in chunks, and its fields at '{name}' do not fit in memory together, so only metrics "
                "and smaller fields were kept. Use a smaller batch to see these"
            )
        if name in self._unrun:
            raise UnknownName(
                f"the result has no field '{name}', since its plan crosses that node by rays, and gives only the light "
                "on the detectors. Put a detector there"
            )
        if name not in self._fields:
            raise UnknownName(f"the result has no field '{name}'. {suggest(name, self._fields)}")
        if callable(make := self._fields[name]):
            self._fields[name] = make()
        return self._fields[name]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fields": dict(self)}

    def __contains__(self, name: object) -> bool:
        return name in self._fields

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __repr__(self) -> str:
        return f"<Result with the fields {list(self._fields)} and metrics of {list(self.metrics)}>"
