"""Living with forward mode and `torch.func`, whose tensors carry more than `requires_grad` shows.

torch has no public way to look inside a transform, so all use of its private one is here.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch._C import _functorch
from torch.autograd import forward_ad
from torch.utils.checkpoint import checkpoint

Item = TypeVar("Item")


def is_transformed() -> bool:
    """Whether forward mode or a `torch.func` transform is running."""
    return forward_ad._current_level >= 0 or _functorch.peek_interpreter_stack() is not None


def is_varied(*values: Any) -> bool:
    """Whether any tensor among the values, or within their lists and mappings, is more than a constant.

    That is so if it needs a gradient now, carries a tangent, or is mapped over by `vmap`. Such a value must stay a
    tensor: never cache what follows from it, and never skip a term because it happens to be zero.
    """
    for value in values:
        if isinstance(value, Tensor):
            if (value.requires_grad and torch.is_grad_enabled()) or (is_transformed() and _is_varied_within(value)):
                return True
        elif isinstance(value, list | tuple | dict) and is_varied(
            *(value.values() if isinstance(value, dict) else value)
        ):
            return True
    return False


def is_wrapped(tensor: Tensor) -> bool:
    """Whether a tensor belongs to a `torch.func` transform, as every tensor that is computed inside one does."""
    return _functorch.is_functorch_wrapped_tensor(tensor)


def is_mapped(value: Any) -> bool:
    """Whether `vmap` maps over a value."""
    return isinstance(value, Tensor) and any(map(_functorch.is_batchedtensor, _layers(value)))


def constant(tensor: Tensor) -> Tensor:
    """Return a tensor's values, free of gradients and transforms, so that Python can branch on them.

    The axes that `vmap` maps over come first, so a test such as `constant(size).all()` holds for every member.
    """
    if _functorch.peek_interpreter_stack() is None and not is_wrapped(tensor):
        return tensor.detach()
    *wrappers, plain = _layers(tensor)
    mapped = [_functorch.maybe_get_bdim(layer) for layer in reversed(wrappers) if _functorch.is_batchedtensor(layer)]
    with outside_transforms():
        plain = plain.detach()
        for done, axis in enumerate(mapped):
            plain = plain.movedim(done + axis, done)
        return plain


@contextlib.contextmanager
def outside_transforms() -> Iterator[None]:
    """Compute with constants as if no `torch.func` transform were running, so that the results outlive it."""
    stack = []
    try:
        while _functorch.peek_interpreter_stack() is not None:
            stack.append(_functorch.pop_dynamic_layer_stack())
        yield
    finally:
        while stack:
            _functorch.push_dynamic_layer_stack(stack.pop())


def recomputed(function: Callable[..., Item], *arguments: Any) -> Item:
    """Call `function`, and call it again in the backward pass in place of storing its intermediate arrays.

    `torch.func` does not allow that, so under a transform they are stored.
    """
    if torch.is_grad_enabled() and not is_transformed():
        return checkpoint(function, *arguments, use_reentrant=False)  # type: ignore[no-any-return]
    return function(*arguments)


def full_precision(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    """Suspend autocast, which would round the products of single-precision light to three digits."""
    is_on = device.type in ("cpu", "cuda") and torch.is_autocast_enabled(device.type)
    return torch.autocast(device.type, enabled=False) if is_on else contextlib.nullcontext()


def _layers(tensor: Tensor) -> Iterator[Tensor]:
    """Yield a tensor as each transform sees it, from the innermost transform to none."""
    yield tensor
    while is_wrapped(tensor):
        yield (tensor := _functorch.get_unwrapped(tensor))


def _is_varied_within(tensor: Tensor) -> bool:
    if is_mapped(tensor) or (torch.is_grad_enabled() and any(layer.requires_grad for layer in _layers(tensor))):
        return True
    if forward_ad._current_level < 0 or not (tensor.is_floating_point() or tensor.is_complex()):
        return False
    tangents: set[bool] = set()
    _TangentProbe.apply(tensor, tangents)  # type: ignore[no-untyped-call]
    return bool(tangents)


class _TangentProbe(torch.autograd.Function):
    """Notes in a set whether its input has a tangent, at any level: torch calls `jvp` only then."""

    @staticmethod
    def forward(tensor: Tensor, tangents: set[bool]) -> Tensor:
        return torch.zeros(())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.tangents = inputs[1]

    @staticmethod
    def jvp(ctx: Any, *_: Any) -> Tensor:
        ctx.tangents.add(True)
        return torch.zeros(())

    @staticmethod
    def vmap(*_: Any) -> tuple[Tensor, None]:
        return torch.zeros(()), None
