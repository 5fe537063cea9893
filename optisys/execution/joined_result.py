"""Putting the results of a batch's chunks together."""

import torch
from torch import Tensor

from optisys.execution.result import Result
from optisys.numerics.transforms import constant, is_transformed, is_varied
from optisys.runtime.errors import ResourceError


class JoinedResult:
    """The result of `count` members. The first chunk has one member, and the second has more."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.first: Result | None = None
        self.tensors: dict[tuple[str, str, bool], _JoinedTensor] = {}

    def add(self, part: Result) -> None:
        """Append the next chunk."""
        self.first = part if self.first is None else self.first
        found = {(name, key, True): values for name in part.metrics for key, values in part.metrics[name].items()}
        for name, light in part.items():
            found |= {(name, key, False): item for key, item in vars(light).items() if isinstance(item, Tensor)}
        for key, values in found.items():
            if key in self.tensors:
                self.tensors[key].add(values)
            else:
                self.tensors[key] = _JoinedTensor(f"'{key[0]}.{key[1].lstrip('_')}'", values, self.count)

    def result(self) -> Result:
        """Return the whole."""
        assert self.first is not None
        metrics: dict[str, dict[str, Tensor]] = {name: {} for name in self.first.metrics}
        attributes: dict[str, dict[str, Tensor]] = {name: {} for name in self.first}
        for (name, key, is_metric), joined in self.tensors.items():
            (metrics if is_metric else attributes)[name][key] = joined.whole()
        return Result({name: self.first[name]._changed(**attributes[name]) for name in attributes}, metrics)


class _JoinedTensor:
    """The batch's axis is the one along which the first two chunks differ in length. A tensor may have none."""

    def __init__(self, name: str, first: Tensor, count: int) -> None:
        self.name, self.count, self.parts = name, count, [first]
        self.axis: int | None = None
        self.array: Tensor | None = None
        self.filled = 0

    def add(self, part: Tensor) -> None:
        if self.axis is None:
            first = self.parts[0]
            axes = [axis for axis, (old, new) in enumerate(zip(first.shape, part.shape, strict=False)) if old != new]
            if first.shape == part.shape and torch.allclose(constant(first), constant(part), 1e-12, 0, equal_nan=True):
                return
            if first.ndim != part.ndim or len(axes) != 1:
                raise ResourceError(
                    f"the batch must run in chunks to fit in memory, but {self.name} mixes its members into one value. "
                    "Use a smaller batch, or keep the batch's axes in that metric"
                )
            self.axis = axes[0]
            if not (is_varied(first) or is_transformed()):  # filled in place, it stands in memory once
                self.array = first.new_empty(*first.shape[: self.axis], self.count, *first.shape[self.axis + 1 :])
                self.add(self.parts.pop())
        if self.array is None:
            self.parts.append(part)
        else:
            self.array.narrow(self.axis, self.filled, part.shape[self.axis]).copy_(part)
            self.filled += part.shape[self.axis]

    def whole(self) -> Tensor:
        if self.array is not None:
            return self.array
        return self.parts[0] if self.axis is None else torch.cat(self.parts, self.axis)
