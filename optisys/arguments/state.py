"""The parameters that a plug-in makes for itself, and that no argument holds: the `trained` key of a node or edge."""

from typing import Any

import torch
from torch import Tensor

from optisys.arguments.quantities import to_array
from optisys.numerics.tensors import leaves
from optisys.runtime.errors import ArgumentError, brief, suggest


def trained_state(component: Any, changed_only: bool) -> dict[str, Tensor]:
    """Return the buffers that building the component again would not bring back, and its parameters: all, or those."""
    held = {id(item) for item in (*component.parameters(), *component.buffers())}
    held -= {id(leaf) for leaf in leaves(component.current_arguments())}
    if not held or component._inner is not None:
        return {}
    own = {name: item for name, item in component.state_dict(keep_vars=True).items() if id(item) in held}
    doubtful = {name for name, item in own.items() if changed_only or not isinstance(item, torch.nn.Parameter)}
    if not doubtful:
        return own
    builds = [component._rebuilt().state_dict() for _ in range(2)]
    return {
        name: item
        for name, item in own.items()
        if name not in doubtful
        or not all(name in fresh and torch.equal(fresh[name].cpu(), item.cpu()) for fresh in builds)
    }


def restore_state(component: Any, state: Any) -> None:
    """Put back what `trained_state` gave. A `Parameter` is shared, and anything else copied."""
    if state is None:
        return
    if not isinstance(state, dict):
        raise ArgumentError(f"expected arrays by name, but got {brief(state)}")
    own = component.state_dict(keep_vars=True)
    for name, value in state.items():
        if name not in own:
            raise ArgumentError(f"{type(component).__name__} has no parameter '{name}'. {suggest(name, own)}")
        value = to_array(value)
        if value.shape != own[name].shape:
            raise ArgumentError(f"'{name}' has the shape {tuple(own[name].shape)}, but got {brief(value)}")
        if isinstance(value, torch.nn.Parameter):
            owner, _, attribute = name.rpartition(".")
            setattr(component.get_submodule(owner), attribute, value)
        else:
            with torch.no_grad():
                own[name].copy_(value)
