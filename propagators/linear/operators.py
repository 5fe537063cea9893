"""Linear maps of [..., y, x] arrays. A plan is one of these; its adjoint is its backward pass."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from optisys.numerics.allocation import empty, multiply

X, Y = -1, -2

Cast = Callable[[Tensor], Tensor]
"""Rounds a finished table to the field's precision, on its device."""


class Part:
    """Something that holds tensors, directly or in further parts."""

    def tensors(self) -> Iterator[Tensor]:
        for value in vars(self).values():
            for item in value if isinstance(value, list | tuple) else [value]:
                if isinstance(item, Tensor):
                    yield item
                elif isinstance(item, Part):
                    yield from item.tensors()


class Operator(Part, ABC):
    """A linear map that never changes its input. Run it by calling it."""

    makes_new_array = False

    @abstractmethod
    def forward(self, data: Tensor) -> Tensor: ...

    @abstractmethod
    def adjoint(self, data: Tensor) -> Tensor: ...

    def consume(self, data: Tensor, adjoint: bool) -> Tensor:
        """Do `forward` or `adjoint` on an array that nobody else holds, and that may be overwritten."""
        return self.adjoint(data) if adjoint else self.forward(data)

    @functools.cached_property
    def nbytes(self) -> int:
        return sum({id(tensor): tensor.nbytes for tensor in self.tensors()}.values())

    @functools.cached_property
    def trained(self) -> bool:
        """Whether the map itself needs gradients, as it does when a distance or a wavelength is trained."""
        return any(tensor.requires_grad for tensor in self.tensors())

    def __call__(self, data: Tensor) -> Tensor:
        if not torch.is_grad_enabled() or self.trained:
            return self.forward(data.resolve_conj())
        return _Linear.apply(data, self, False)  # type: ignore[no-any-return, no-untyped-call]


class _Linear(torch.autograd.Function):
    """Runs an operator outside autograd, and so stores no field."""

    @staticmethod
    def forward(data: Tensor, operator: Operator, adjoint: bool) -> Tensor:
        data = data.resolve_conj()
        return (operator.adjoint if adjoint else operator.forward)(data).contiguous().detach()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _, ctx.operator, ctx.adjoint = inputs

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _Linear.apply(gradients[0], ctx.operator, not ctx.adjoint), None, None  # type: ignore[no-untyped-call]

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Tensor:
        return _Linear.apply(tangents[0], ctx.operator, ctx.adjoint)  # type: ignore[no-any-return, no-untyped-call]


class Chain(Operator):
    """Operators, one after another."""

    def __init__(self, *operators: Operator) -> None:
        self.operators: list[Operator] = []
        for operator in operators:
            self.operators += operator.operators if isinstance(operator, Chain) else [operator]

    def forward(self, data: Tensor) -> Tensor:
        if not torch.is_grad_enabled():
            return self._run(data, adjoint=False)
        for operator in self.operators:
            data = operator(data)
        return data

    def adjoint(self, data: Tensor) -> Tensor:
        return self._run(data, adjoint=True)

    def _run(self, data: Tensor, adjoint: bool) -> Tensor:
        is_ours = False
        for operator in reversed(self.operators) if adjoint else self.operators:
            data = operator.consume(data, adjoint) if is_ours else Operator.consume(operator, data, adjoint)
            is_ours = is_ours or operator.makes_new_array
        return data


class Sum(Operator):
    """The sum of two operators."""

    def __init__(self, first: Operator, second: Operator) -> None:
        self.first, self.second = first, second

    def forward(self, data: Tensor) -> Tensor:
        return self.first(data) + self.second(data)

    def adjoint(self, data: Tensor) -> Tensor:
        return self.first.adjoint(data) + self.second.adjoint(data)


class Scale(Operator):
    """Multiplication by a factor that broadcasts over the plane."""

    def __init__(self, factor: Tensor) -> None:
        self.factor = factor

    def forward(self, data: Tensor) -> Tensor:
        return multiply(data, self.factor)

    def adjoint(self, data: Tensor) -> Tensor:
        return multiply(data, self.factor.conj())


class Matrix(Operator):
    """A dense matrix, [out, in], along one axis."""

    def __init__(self, axis: int, matrix: Tensor) -> None:
        self.axis, self.matrix = axis, matrix

    def forward(self, data: Tensor) -> Tensor:
        return data @ self.matrix.mT if self.axis == X else self.matrix @ data

    def adjoint(self, data: Tensor) -> Tensor:
        return data @ self.matrix.conj() if self.axis == X else self.matrix.mH @ data


class Adjoint(Operator):
    """The adjoint of an operator that is not trained."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    def forward(self, data: Tensor) -> Tensor:
        return self.operator.adjoint(data)

    def adjoint(self, data: Tensor) -> Tensor:
        return self.operator.forward(data)


class Banded(Operator):
    """A banded matrix along one axis, kept as dense blocks. The blocks' rows tile the output, in order.

    Real blocks multiply the real view of the field, at half the cost; that view suits the y axis only.
    """

    def __init__(self, axis: int, inputs: int, blocks: list[Tensor], first_columns: list[int]) -> None:
        self.axis, self.inputs, self.blocks = axis, inputs, blocks
        self.spans = []
        self.outputs = 0
        for block, first in zip(blocks, first_columns, strict=True):
            rows, columns = block.shape
            self.spans.append((slice(self.outputs, self.outputs + rows), slice(first, first + columns)))
            self.outputs += rows

    def forward(self, data: Tensor) -> Tensor:
        result = empty(self._shape(data, self.outputs), data)
        for source, target in zip(self._planes(data.contiguous()), self._planes(result), strict=True):
            for block, (rows, columns) in zip(self.blocks, self.spans, strict=True):
                torch.mm(block, source[columns], out=target[rows])
        return result

    def adjoint(self, data: Tensor) -> Tensor:
        result = empty(self._shape(data, self.inputs), data).zero_()
        for source, target in zip(self._planes(data.contiguous()), self._planes(result), strict=True):
            for block, (rows, columns) in zip(self.blocks, self.spans, strict=True):
                target[columns].addmm_(block.mH, source[rows])
        return result

    def _shape(self, data: Tensor, length: int) -> list[int]:
        shape = list(data.shape)
        shape[self.axis] = length
        return shape

    def _planes(self, data: Tensor) -> tuple[Tensor, ...]:
        """Return views of each plane, with the operator's axis first."""
        planes = data.view(-1, *data.shape[-2:])
        if self.axis == X:
            return planes.mT.unbind()
        return (planes if self.blocks[0].is_complex() else torch.view_as_real(planes).flatten(-2)).unbind()
