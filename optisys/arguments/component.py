"""The base of elements, propagators and edges: a module that knows its own arguments."""

import difflib
import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from optisys.arguments.quantities import brief
from optisys.arguments.signatures import (
    Argument,
    arguments_of,
    convert_arguments,
    name_arguments,
    takes_keywords,
    unknown_argument,
)
from optisys.runtime.errors import ArgumentError


class Component(nn.Module):
    """A module whose annotated `__init__` arguments are checked, converted to SI and remembered.

    They are its keys in a system file. Keep each in an attribute of the same name: assigning to that later is then
    checked too, and a saved system holds the new value.
    """

    _takes_any_keyword: ClassVar[bool] = False

    def __init__(self) -> None:
        super().__init__()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "__init__" in vars(cls):
            cls.__init__ = _checking(cls.__init__)  # type: ignore[method-assign]

    @classmethod
    def _signature(cls) -> dict[str, Argument]:
        """Return the arguments of the class by name, with those that `**keywords` hand on to its bases."""
        found: dict[str, Argument] = {}
        for base in cls.__mro__:
            if "__init__" in vars(base):
                function = inspect.unwrap(vars(base)["__init__"])
                found |= {name: item for name, item in arguments_of(function).items() if name not in found}
                if not takes_keywords(function):
                    break
        return found

    def _arguments(self) -> dict[str, Any]:
        """Return the arguments that would build this component as it is now."""
        given, live = vars(self).get("_given", {}), vars(self).get("_live", ())
        return {name: getattr(self, name) if name in live else value for name, value in given.items()}

    def _rebuilt(self, **changes: Any) -> Self:
        """Return a new component from this one's arguments, which are so checked again. It draws on no random state."""
        with torch.random.fork_rng(devices=[]):
            return type(self)(**self._arguments() | changes)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self).get("_live", ()):
            try:
                value = self._signature()[name].convert(value)
            except ArgumentError as error:
                raise ArgumentError(f"{type(self).__name__}, {error}", name) from None
            for stale in (name, f"{name}_x", f"{name}_y"):
                self._parameters.pop(stale, None)
        elif "_live" in vars(self) and not name.startswith("_") and not hasattr(self, name):
            self._check_new_attribute(name)
        super().__setattr__(name, value)
        if isinstance(value, tuple | dict) and not name.startswith("_"):
            for key, item in value.items() if isinstance(value, dict) else zip("xy", value, strict=False):
                if isinstance(item, nn.Parameter):
                    self.register_parameter(f"{name}_{key}", item)

    def _check_new_attribute(self, name: str) -> None:
        """Refuse an attribute of a finished, built-in component that is nearly one of its arguments."""
        is_ours = type(self).__module__.startswith("optisys.")
        if is_ours and difflib.get_close_matches(name, self._signature(), cutoff=0.75):
            raise unknown_argument(type(self).__name__, name, self._signature())

    def extra_repr(self) -> str:
        shown = {name: value for name, value in self._arguments().items() if value is not None}
        return ", ".join(f"{name}={brief(_plain(value))}" for name, value in shown.items())


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, Tensor) and value.numel() <= 2 and not value.is_meta else value


def _checking(initialise: Callable[..., None]) -> Callable[..., None]:
    parameters = list(inspect.signature(initialise).parameters.values())[1:]
    positional = [item.name for item in parameters if item.kind is item.POSITIONAL_OR_KEYWORD]
    takes_any_positional = any(item.kind is item.VAR_POSITIONAL for item in parameters)

    @functools.wraps(initialise)
    def wrapper(self: Component, /, *args: Any, **kwargs: Any) -> None:
        if takes_any_positional:
            return initialise(self, *args, **kwargs)
        owner = type(self).__name__
        outermost = not vars(self).get("_building")
        if outermost and not self._takes_any_keyword:
            for name in kwargs.keys() - self._signature().keys():
                raise unknown_argument(owner, name, self._signature())
        given = convert_arguments(initialise, name_arguments(positional, args, kwargs, owner), owner)
        vars(self)["_building"] = True
        initialise(self, **given)
        own, inherited = arguments_of(initialise), vars(self).get("_given", {})
        given |= {name: value for name, value in inherited.items() if name in self._signature() and name not in own}
        vars(self)["_given"] = given
        if outermost:
            del vars(self)["_building"]
            # An attribute that __init__ derived from its argument (twice the value, say) cannot stand in for it.
            vars(self)["_live"] = {name for name in given if _stands_for(getattr(self, name, self), given[name])}
        return None

    return wrapper


def _stands_for(attribute: Any, argument: Any) -> bool:
    """Whether an attribute holds an argument as it came, or the same numbers as a tensor or Parameter."""
    if attribute is argument:
        return True
    if isinstance(attribute, Tensor) and isinstance(argument, Tensor | float | int):
        expected = torch.as_tensor(argument, dtype=attribute.dtype, device=attribute.device)
        return torch.equal(attribute.detach(), expected.detach())
    plain = (float, int, str, tuple)
    return isinstance(attribute, plain) and isinstance(argument, plain) and repr(attribute) == repr(argument)
