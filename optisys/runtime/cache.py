"""The one shared thing: a cache of plans and tables, keyed by value and bounded in bytes."""

import contextlib
import functools
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, Protocol, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from optisys.numerics.allocation import drop_spares
from optisys.numerics.tensors import map_tensors
from optisys.numerics.transforms import constant, is_transformed, is_varied, outside_transforms

BUDGET_BYTES = 2**30
_ENTRY_BYTES = 2**16  # charged to every entry, which bounds their number too
_LARGEST_KEYED_TENSOR = 4096


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Item = TypeVar("Item", bound=Sized)
Thing = TypeVar("Thing")
Arguments = ParamSpec("Arguments")


class _Entries(OrderedDict[Hashable, tuple[Any, int]]):
    """Each result with its bytes, the last one used at the end."""

    nbytes = 0
    extra_room = 0.0


_entries = _Entries()
_in_use: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()
_lock = threading.Lock()


class _Unkeyable(Exception):
    pass


def cached(function: Callable[Arguments, Item]) -> Callable[Arguments, Item]:
    """Decorate a pure function so that its results are cached by the values of its arguments.

    A result must have `nbytes`, as tensors do, and must never be changed in place. The function runs every time if an
    argument needs a gradient (see `is_varied`), or is a tensor of over 4096 entries. All functions share one cache of 1
    GiB, which drops the least recently used results.

    Example:
        >>> @osy.plugin.cached
        ... def radii(grid):
        ...     return torch.hypot(*grid.coordinates())
        >>> radii(osy.Grid(8, "1 mm")) is radii(osy.Grid(8, "1000 um"))
        True
    """

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Item:
        if is_varied(args, kwargs):
            return function(*args, **kwargs)
        if not is_transformed():
            return _remembered(function, args, kwargs)
        with outside_transforms():
            return _remembered(function, *map_tensors(constant, (args, kwargs)))

    return wrapper


def shared(function: Callable[..., Thing]) -> Callable[..., Thing]:
    """Decorate a pure function of constants and arrays, so that its result serves all who ask while any holds it.

    A plan holds such results, and the next plan takes over those that it needs too. The rest go with the old plan, so
    memory stays level however often the values change.
    """

    @functools.wraps(function)
    def wrapper(*arguments: Any) -> Thing:
        key = function, *(item.tobytes() if isinstance(item, np.ndarray) else item for item in arguments)
        if (found := _in_use.get(key)) is None:
            found = _in_use[key] = lasting(lambda: function(*arguments))
        return found

    return wrapper


class Tables(dict[Hashable, Tensor]):
    """The constant arrays of one object, each made and moved to a device once."""

    def get(  # type: ignore[override]
        self, name: Hashable, make: Callable[[], Any], device: Any = None, dtype: torch.dtype | None = None
    ) -> Tensor:
        """Return the array of this name, which `make` gives as one of NumPy's."""
        if (key := (name, device, dtype)) not in self:
            self[key] = lasting(lambda: torch.from_numpy(make()).to(device, dtype))
        return self[key]


def lasting(make: Callable[[], Thing]) -> Thing:
    """Return what a function makes of constants, in a form that later runs can use in any mode of autograd."""
    with outside_transforms(), torch.inference_mode(False), torch.no_grad():
        return make()


def resident(values: Tensor, device: torch.device) -> Tensor:
    """Return a few constants from the CPU on a device. They are copied once, and are a key without being read back."""
    return values.to(device) if values.device == device or is_varied(values) else _uploaded(values, device)


@cached
def _uploaded(values: Tensor, device: torch.device) -> Tensor:
    copied = values.to(device, copy=True)
    with contextlib.suppress(_Unkeyable):
        vars(copied)["_cache_key"] = device, _freeze(values)
    return copied


def make_room(needed: float) -> None:
    """Let the cache grow to this many bytes, past its budget, while a large plan is run again and again."""
    _entries.extra_room = needed


def cached_bytes() -> int:
    """Return the bytes that the cache holds."""
    return _entries.nbytes


def clear_cache() -> None:
    """Free the memory of the cached propagation operators and tables, which is at most 1 GiB.

    Results do not change: whatever is needed again is recomputed.

    Example:
        >>> table = osy.plugin.cached(torch.ones)
        >>> before = table(3)
        >>> osy.clear_cache()
        >>> table(3) is before
        False
    """
    drop_spares()
    with _lock:
        _entries.clear()
        _in_use.clear()
        _entries.nbytes, _entries.extra_room = 0, 0.0


def _remembered(function: Callable[..., Item], args: Any, kwargs: Any) -> Item:
    try:
        key = function, _freeze((args, kwargs))
    except _Unkeyable:
        return function(*args, **kwargs)
    with _lock:
        if (entry := _entries.get(key)) and not getattr(entry[0], "_version", 0):  # a caller may have changed a tensor
            _entries.move_to_end(key)
            return entry[0]  # type: ignore[no-any-return]
    with torch.inference_mode(False), torch.no_grad():
        item = function(*args, **kwargs)
        item = cast(Item, item.clone()) if isinstance(item, Tensor) and item._version else item
    if (size := item.nbytes + _ENTRY_BYTES) <= (budget := max(BUDGET_BYTES, _entries.extra_room)):
        with _lock:
            _entries.nbytes += size - _entries.pop(key, (None, 0))[1]
            _entries[key] = item, size
            while _entries.nbytes > budget:
                _entries.nbytes -= _entries.popitem(last=False)[1][1]
    return item


def _freeze(value: Any) -> Hashable:
    if isinstance(value, Tensor):
        if "_cache_key" in vars(value) and not value._version:
            return vars(value)["_cache_key"]  # type: ignore[no-any-return]
        if value.numel() > _LARGEST_KEYED_TENSOR or value.is_meta:
            raise _Unkeyable
        return value.shape, value.dtype, value.device, tuple(value.flatten().tolist())
    if isinstance(value, dict):
        return tuple((name, _freeze(item)) for name, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_freeze, value))
    if isinstance(value, torch.nn.Module) or not isinstance(value, Hashable):
        raise _Unkeyable
    return value
