"""The one shared thing: a cache of plans and tables, keyed by value and bounded in bytes."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, Protocol, TypeVar, cast

import torch
from torch import Tensor

from optisys.numerics.allocation import drop_spares

BUDGET_BYTES = 2**30
_ENTRY_BYTES = 2**16  # charged to every entry, which bounds their number too
_LARGEST_KEYED_TENSOR = 4096


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Item = TypeVar("Item", bound=Sized)
Arguments = ParamSpec("Arguments")

_entries: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()


class _Unkeyable(Exception):
    pass


def remember(description: Any, build: Callable[[], Item]) -> Item:
    """Return what `build` makes, from the cache if an equal `description` was seen. Never change the result.

    A description that holds a large or trainable tensor has no key, so `build` then runs every time.
    """
    try:
        key = _freeze(description)
    except _Unkeyable:
        return build()
    with _lock:
        if key in _entries and not getattr(_entries[key], "_version", 0):  # a caller may have changed a tensor
            _entries.move_to_end(key)
            return _entries[key]  # type: ignore[no-any-return]
    with torch.inference_mode(False), torch.no_grad():
        item = build()
        item = cast(Item, item.clone()) if isinstance(item, Tensor) and item._version else item
    if item.nbytes + _ENTRY_BYTES <= BUDGET_BYTES:
        with _lock:
            _entries[key] = item
            while cached_bytes() > BUDGET_BYTES:
                _entries.popitem(last=False)
    return item


def cached(function: Callable[Arguments, Item]) -> Callable[Arguments, Item]:
    """Decorate a pure function, so that its results are remembered by the values of its arguments."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Item:
        return remember((function, args, kwargs), lambda: function(*args, **kwargs))

    return wrapper


def cached_bytes() -> int:
    """Return the bytes that the cache holds."""
    return sum(item.nbytes + _ENTRY_BYTES for item in _entries.values())


def clear_cache() -> None:
    """Drop every cached plan and table, to free their memory."""
    drop_spares()
    with _lock:
        _entries.clear()


def _freeze(value: Any) -> Hashable:
    if isinstance(value, Tensor):
        if value.numel() > _LARGEST_KEYED_TENSOR or value.is_meta or (value.requires_grad and torch.is_grad_enabled()):
            raise _Unkeyable
        return value.shape, value.dtype, value.device, tuple(value.flatten().tolist())
    if isinstance(value, dict):
        return tuple((name, _freeze(item)) for name, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_freeze, value))
    if isinstance(value, torch.nn.Module) or not isinstance(value, Hashable):
        raise _Unkeyable
    return value
