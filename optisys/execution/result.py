"""What a run of a system gives."""

from collections.abc import Iterator, Mapping
from typing import Any

from torch import Tensor

from optisys.fields.field import Light
from optisys.runtime.errors import ArgumentError, suggest


class UnknownName(ArgumentError, KeyError):
    """A node that does not exist."""

    __str__ = ArgumentError.__str__


class Result(Mapping[str, Any]):
    """The light that leaves each node, by the node's name; `node.port` where it has several outputs.

    Attributes:
        metrics: `{detector: {metric: tensor}}`. Each tensor keeps the batch axes, first.
    """

    def __init__(self, fields: dict[str, Light], metrics: dict[str, dict[str, Tensor]]) -> None:
        self._fields = fields
        self.metrics = metrics

    def __getitem__(self, name: str) -> Any:
        if name not in self._fields:
            raise UnknownName(f"the result has no field '{name}'. {suggest(name, self._fields)}")
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __repr__(self) -> str:
        return f"<Result with the fields {list(self._fields)} and metrics of {list(self.metrics)}>"
