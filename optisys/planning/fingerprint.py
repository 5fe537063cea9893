"""All that a plan depends on, as one key. A plan holds for as long as that key stays the same."""

from collections.abc import Hashable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from optisys.arguments.component import Component
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.numerics.transforms import constant, is_mapped, is_varied, outside_transforms
from optisys.planning.bench import Bench, Port

_SMALL = 4096  # values; a larger array counts by its shape alone
_SMALL_ON_DEVICE = 16  # since the host must wait for these


def fingerprint(bench: Bench, fed: Mapping[Port, Light]) -> Hashable:
    """Return the key of a bench with these fed fields. The values within pixel arrays and fields are no part of it."""
    nodes = [
        (
            name,
            node.grid,
            node.takes_fed_grid,
            node.needs_power,
            _frozen(node.medium, True),
            component_key(node.element),
        )
        for name, node in bench.nodes.items()
    ]
    links = [
        (link.start, link.end, link.name, _frozen((link.medium, link.max_loss), True), component_key(link.edge))
        for link in bench.links
    ]
    fields = [
        (port, type(light), light.grid, _frozen((light.wavelength, light.index), True), _outline(light.components()))
        for port, light in fed.items()
    ]
    settings = (
        _frozen((bench.wavelength, bench.weights), True),
        bench.dtype,
        bench.device,
        bench.tolerance,
        bench.max_loss,
    )
    return settings, tuple(nodes), tuple(links), tuple(fields), tuple(bench.outputs.items())


def attributes_of(module: nn.Module) -> dict[str, Any]:
    """Return a module's own public attributes, parameters and buffers."""
    public = {name: value for name, value in vars(module).items() if name[0] != "_" and name != "training"}
    nested = {name: getattr(module, name) for name in vars(module).get("_nested", ())}
    return public | module._parameters | module._buffers | nested


def component_key(component: nn.Module) -> Hashable:
    """Return the key of an element or an edge."""
    parts: list[Any] = []
    for module in component.modules():
        known = module._signature() if isinstance(module, Component) else {}
        parts.append(type(module))
        for name, value in attributes_of(module).items():
            kind = known[name].kind if name in known else None
            if kind and kind._is_pattern and isinstance(value, Tensor):
                value = str(_outline(value))
            parts.append((name, _frozen(value, is_quantity=bool(kind and kind.dimension))))
    return tuple(parts)


def _frozen(value: Any, is_quantity: bool) -> Hashable:
    if value is None or isinstance(value, float | int | str):
        return value
    if isinstance(value, Tensor):
        is_small = value.ndim < 2 and value.numel() <= (_SMALL if value.is_cpu else _SMALL_ON_DEVICE)
        if value.is_meta or not (is_quantity or is_small):
            return _outline(value)
        with outside_transforms():
            return _outline(value), constant(value).cpu().resolve_conj().flatten().clone(
                memory_format=torch.contiguous_format
            ).view(torch.uint8).numpy().tobytes()
    if isinstance(value, dict) and len(value) <= _SMALL:
        return tuple((key, _frozen(item, is_quantity)) for key, item in value.items())
    if isinstance(value, list | tuple) and len(value) <= _SMALL:
        return tuple(_frozen(item, is_quantity) for item in value)
    return value if isinstance(value, Grid) else id(value)


def _outline(tensor: Tensor) -> Hashable:
    return tensor.shape, tensor.dtype, tensor.device, is_varied(tensor), is_mapped(tensor)
