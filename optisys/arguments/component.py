"""The base of elements, propagators and edges: a module that knows its own arguments."""

import copy
import difflib
import functools
import inspect
import itertools
import warnings
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from optisys.arguments.parts import parts_of, with_parts
from optisys.arguments.signatures import (
    Argument,
    arguments_of,
    convert_arguments,
    name_arguments,
    takes_keywords,
    unknown_argument,
)
from optisys.arguments.state import restore_state, trained_state
from optisys.numerics.tensors import real
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.pickles import PublicPickle, publicly_named


class Component(PublicPickle, nn.Module):
    """A module whose annotated `__init__` arguments are checked, converted to SI and remembered.

    They are its keys in a system file. Keep each in an attribute of the same name: assigning to that later is then
    checked too, and a saved system holds the new value.

    Attributes:
        batched_arguments: the names of the arguments whose tensors are a batch that broadcasts with the light's.
            The plan counts their memory, and cuts them into chunks. `None` forbids running in chunks.
    """

    batched_arguments: ClassVar[Any] = ()

    _takes_any_keyword: ClassVar[bool] = False

    def __init__(self) -> None:
        super().__init__()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "__init__" in vars(cls):
            cls.__init__ = _checking(cls.__init__)  # type: ignore[method-assign]

    @classmethod
    @functools.cache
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

    def current_arguments(self) -> dict[str, Any]:
        """Return the arguments that would build this component as it is now."""
        given, live = vars(self).get("_given", {}), vars(self).get("_live", ())
        return {name: getattr(self, name) if name in live else value for name, value in given.items()}

    def _marked_arguments(self) -> dict[str, Any]:
        """Return the current arguments in the form that can be converted again."""
        known = self._signature()
        return {
            key: known[key].marked(item) if key in known else item for key, item in self.current_arguments().items()
        }

    @property
    def _inner(self) -> Any:
        """The system that the component holds, if it is a subsystem."""
        return None

    def _rebuilt(self, **changes: Any) -> Self:
        """Return a new component from this one's arguments, which are so checked again. It draws on no random state."""
        with torch.random.fork_rng(devices=[]):
            return type(self)(**self._marked_arguments() | changes)

    def _update(self, changes: dict[str, Any]) -> None:
        """Take new values of some arguments in place, and count them as optimised.

        `__init__` runs on them first, since it checks them and may derive attributes. Nothing changes if it refuses.
        """
        fresh = self._rebuilt(**changes)
        for tensor in itertools.islice(itertools.chain(self.parameters(), self.buffers()), 1):
            fresh.to(tensor.device)
        restore_state(fresh, trained_state(self, changed_only=False))
        for name in vars(self).get("_live", ()):
            vars(self).pop(name, None)
        vars(self).update({key: item for key, item in vars(fresh).items() if "hook" not in key and key != "training"})
        vars(self)["_nested"] = vars(fresh).get("_nested", {})
        self._mark_optimised(changes)

    def _mark_optimised(self, names: Iterable[str]) -> None:
        vars(self)["_optimised"] = {*vars(self).get("_optimised", ()), *names}

    def _with_values(self, values: dict[str, Any]) -> Self:
        """Return a shallow copy that has these attributes, unchecked."""
        twin = copy.copy(self)
        vars(twin).update(values)
        return twin

    def __copy__(self) -> Self:
        twin = super().__copy__()
        for name in vars(self).keys() & {"_parameters", "_buffers", "_modules", "_nested"}:
            vars(twin)[name] = dict(vars(self)[name])
        return twin

    def __getstate__(self) -> dict[str, Any]:
        given = {name: publicly_named(value) for name, value in vars(self).get("_given", {}).items()}
        return nn.Module.__getstate__(self) | {"_given": given}  # type: ignore[no-any-return]

    def __getattr__(self, name: str) -> Any:
        """Put a pair or a mapping together from its registered parameters, which torch may have swapped."""
        nested = vars(self).get("_nested", {})
        return with_parts(name, nested[name], self._parameters) if name in nested else super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self).get("_live", ()):
            try:
                value = self._signature()[name].convert(value)
            except ArgumentError as error:
                raise ArgumentError(f"{type(self).__name__}, {error}", name) from None
            self._parameters.pop(name, None)
        elif "_live" in vars(self) and not name.startswith("_") and not hasattr(self, name):
            self._check_new_attribute(name)
        if name in vars(self).get("_nested", ()):
            for stale, _ in parts_of(name, self._nested.pop(name)):
                self._parameters.pop(stale, None)
        parts = parts_of(name, value) if type(value) in (tuple, dict) and not name.startswith("_") else ()
        parameters = {key: item for key, item in parts if isinstance(item, nn.Parameter) and "." not in key}
        if not parameters:
            super().__setattr__(name, value)
            return
        vars(self).pop(name, None)
        vars(self).setdefault("_nested", {})[name] = value
        self._parameters.update(parameters)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Let `to` move the arrays among the arguments too, and never drop an imaginary part.

        Arrays keep their precision. Quantities stay on the CPU, where the plan reads them.
        """

        def convert(tensor: Tensor) -> Tensor:
            if tensor.is_complex() and not (target := _probed(fn, tensor)).is_complex():
                return tensor.to(target.device)
            return fn(tensor)

        def move(tensor: Tensor) -> Tensor:
            is_array = tensor.ndim and not tensor.requires_grad and not isinstance(tensor, nn.Parameter)
            return tensor.to(_probed(fn, tensor).device) if is_array else tensor

        for name in vars(self).keys() & vars(self).get("_live", ()):
            kind = self._signature()[name].kind
            if isinstance(value := vars(self)[name], Tensor) and not (kind and kind.dimension):
                vars(self)[name] = self._given[name] = move(value)
        return super()._apply(convert, recurse)  # type: ignore[no-any-return, no-untyped-call]

    def _state_values(self) -> dict[str, Any]:
        """Return by name all the values that a state dict may hold."""
        return self.current_arguments()

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        """Add the arguments that were optimised, or that need a gradient, to the parameters and buffers."""
        super()._save_to_state_dict(destination, prefix, keep_vars)
        for name, value in self._state_values().items():
            for key, part in parts_of(name, value):
                is_tensor = isinstance(part, Tensor)
                is_wanted = name in vars(self).get("_optimised", ()) or (
                    is_tensor and part.requires_grad and part.is_leaf
                )
                if is_wanted and (is_tensor or type(part) is float) and not isinstance(part, nn.Parameter):
                    destination[prefix + key] = (part if keep_vars else part.detach()) if is_tensor else real(part)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *others: Any) -> None:
        """Take the entries that name arguments. None is required, since a state holds only what was optimised."""
        names = {key.removeprefix(prefix) for key in state_dict if key.startswith(prefix)}
        names -= self._parameters.keys() | self._buffers.keys()
        changes = {}
        for name, value in self._state_values().items() if names else ():
            old = dict(parts_of(name, value))
            keys = names & {name, *old, *((f"{name}_x", f"{name}_y") if isinstance(value, Tensor) else ())}
            if keys:
                parts = {key: _loaded(state_dict.pop(prefix + key), old.get(key)) for key in keys}
                changes[name] = with_parts(name, value, parts)
        if changes:
            self._update(changes)
        super()._load_from_state_dict(state_dict, prefix, *others)

    def _check_new_attribute(self, name: str) -> None:
        """Refuse an attribute of a finished, built-in component that is nearly one of its arguments."""
        is_ours = type(self).__module__.startswith("optisys.")
        if is_ours and difflib.get_close_matches(name, self._signature(), cutoff=0.75):
            raise unknown_argument(type(self).__name__, name, self._signature())

    def extra_repr(self) -> str:
        shown = {name: value for name, value in self.current_arguments().items() if value is not None}
        return ", ".join(f"{name}={brief(_plain(value))}" for name, value in shown.items())


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, Tensor) and value.numel() <= 2 and not value.is_meta else value


def _probed(function: Callable[[Tensor], Tensor], like: Tensor) -> Tensor:
    """Return what `Module.to` would make of an empty tensor like this one."""
    with warnings.catch_warnings(action="ignore"):  # of the imaginary part that a real dtype drops
        return function(like.new_empty(0))


def _loaded(stored: Tensor, old: Any) -> Any:
    """Return a stored value in the form of the one that it replaces."""
    if not isinstance(old, Tensor):
        return stored.detach().cpu().clone() if stored.ndim or stored.is_complex() else float(stored)
    if old.requires_grad and old.is_leaf and old.shape == stored.shape:  # an optimiser may hold it
        old.detach().copy_(stored)
        return old
    return stored.detach().to(old.device, copy=True)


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
    if isinstance(attribute, dict) and isinstance(argument, dict):  # a base class has converted it again
        return attribute.keys() == argument.keys() and all(
            _stands_for(attribute[key], argument[key]) for key in argument
        )
    plain = (float, int, str, tuple)
    return isinstance(attribute, plain) and isinstance(argument, plain) and repr(attribute) == repr(argument)
