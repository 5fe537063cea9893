"""Pickles that name a class as users import it, and not by the private module that defines it."""

import copyreg
import functools
import importlib
import pkgutil
from dataclasses import dataclass
from typing import Any, Self

_PUBLIC_MODULES = ("optisys", "optisys.plugin", "optisys.interop")


class PublicPickle:
    """The base of classes that are pickled by their public name. A plug-in's subclass is pickled by its own."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        return copyreg._reconstructor, (publicly_named(type(self)), object, None), self.__getstate__()  # type: ignore[attr-defined]

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def publicly_named(value: Any) -> Any:
    """Return what stands for a public class in a pickle, and any other value as it is."""
    name = _public_name(value) if isinstance(value, type) else None
    return _Named(name) if name else value


@dataclass(frozen=True)
class _Named:
    """Unpickles as the class that it names."""

    name: str

    def __reduce__(self) -> Any:
        return pkgutil.resolve_name, (self.name,)


@functools.cache
def _public_name(kind: type) -> str | None:
    package, *inner = kind.__module__.split(".")
    if package != "optisys" or not inner:
        return None
    for name in (f"optisys.{inner[0]}", *_PUBLIC_MODULES):
        module = importlib.import_module(name)
        if kind.__qualname__.split(".")[0] in getattr(module, "__all__", ()):
            return f"{name}:{kind.__qualname__}"
    return None
