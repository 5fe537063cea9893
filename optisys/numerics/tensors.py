"""Numbers, pairs and batches of them as tensors."""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from optisys.numerics.transforms import constant, is_varied


def real(value: Any, device: torch.device | str | None = None) -> Tensor:
    """Return a real number, list or tensor as a float64 tensor, on `device` if one is given. Gradients are kept.

    Example:
        >>> osy.plugin.real([1, 2])
        tensor([1., 2.], dtype=torch.float64)
    """
    return torch.as_tensor(value, dtype=torch.float64, device=device)


def over_plane(value: Any, device: torch.device | str | None = None) -> Tensor:
    """Return a number, or a batch [...] of them, as a float64 tensor that broadcasts against [..., y, x].

    A batch becomes [..., 1, 1], and a single number has no axes. Gradients are kept.

    Example:
        >>> gains = osy.plugin.over_plane([1.0, 2.0, 3.0])
        >>> tuple((gains * torch.ones(4, 5)).shape)
        (3, 4, 5)
    """
    tensor = real(value, device)
    return tensor[..., None, None] if tensor.ndim else tensor


def split_pair(pair: Any) -> tuple[Any, Any]:
    """Return the x and the y of a pair, such as a `LengthPair` argument.

    The pair is a sequence of two values, or a tensor [..., 2]. A tensor with no axes, or [..., 1], gives the same value
    for both.

    Example:
        >>> x, y = osy.plugin.split_pair(torch.tensor([[1, 2], [3, 4], [5, 6]]))
        >>> x.tolist(), y.tolist()
        ([1, 3, 5], [2, 4, 6])
    """
    if isinstance(pair, Tensor):
        return (pair[..., 0], pair[..., -1]) if pair.ndim else (pair, pair)
    return (pair, pair) if isinstance(pair, int | float) else (pair[0], pair[1])


def span(value: Any) -> tuple[float, float]:
    """Return the minimum and the maximum of a number or a tensor, as Python floats with no gradient.

    Use it to check an argument that may be a batch, or under `vmap`.

    Example:
        >>> osy.plugin.span(torch.tensor([2.0, -1.0, 5.0], requires_grad=True))
        (-1.0, 5.0)
    """
    if isinstance(value, float | int):
        return float(value), float(value)
    tensor = constant(real(value))
    return float(tensor.min()), float(tensor.max())


def same(first: Any, second: Any) -> bool:
    """Whether two arguments are equal, through lists, mappings and tensors."""
    if first is second:
        return True
    if isinstance(first, Tensor) and isinstance(second, Tensor):
        if first.requires_grad or second.requires_grad or first.is_meta or second.is_meta or is_varied(first, second):
            return False
        return first.shape == second.shape and torch.equal(first, second.to(first.device))
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(same(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(same, first, second))
    return not any(hasattr(item, "ndim") and item.ndim for item in (first, second)) and (first == second) is True


def leaves(value: Any) -> Iterator[Any]:
    """Yield the values inside nested mappings and lists."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value


def map_tensors(function: Callable[[Tensor], Any], value: Any) -> Any:
    """Return a value with `function` applied to each tensor in it, through mappings and lists."""
    if type(value) is dict:
        return {key: map_tensors(function, item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map_tensors(function, item) for item in value)
    return function(value) if isinstance(value, Tensor) else value


def to_numpy(values: Tensor) -> NDArray[Any]:
    """Return a tensor's values as an array on the host."""
    return values.detach().resolve_conj().cpu().numpy()
