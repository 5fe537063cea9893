"""The batches that a bench's components hold, and copies of it: in chunks, or with constants alone."""

import copy
import dataclasses
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from torch import Tensor

from optisys.arguments.component import Component
from optisys.contracts.element import Element, is_overridden
from optisys.fields.field import Light
from optisys.fields.layout import broadcast_batch
from optisys.numerics.tensors import map_tensors, real
from optisys.numerics.transforms import constant
from optisys.planning.bench import Bench, Port
from optisys.runtime.errors import ArgumentError


def batch_of(component: Component) -> tuple[int, ...]:
    """Return the batch shape that a component's `batched_arguments` broadcast to."""
    shapes = {
        f"{name}{number or ''}": part.shape[: max(part.ndim - axes, 0)]
        for name in component.batched_arguments or ()
        for number, (part, axes) in enumerate(_tensors(component, name))
    }
    return broadcast_batch(**shapes) if shapes else ()


def batch_shape_of(bench: Bench) -> tuple[int, ...]:
    """Return the shape of the batch that a bench's wavelengths, elements and edges make."""
    shapes = {f"'{name}'": batch_of(node.element) for name, node in bench.nodes.items()}
    for link in bench.links:
        shapes[link.place] = broadcast_batch(distance=real(link.edge.distance).shape, index=real(link.index).shape)
    return broadcast_batch(wavelength=bench.wavelength.shape, **shapes)


def members_of(bench: Bench) -> int:
    """Return the size of that batch; 0 if its parts do not broadcast."""
    try:
        return math.prod(batch_shape_of(bench))
    except ArgumentError:
        return 0


def chunk_of(
    bench: Bench, fed: Mapping[Port, Light], axis: int, members: int | slice | Tensor
) -> tuple[Bench, dict[Port, Light]]:
    """Return copies of a bench and its fed fields with only some members along one batch axis, which is negative.

    One number takes that axis away.
    """

    def cut(value: Any, member_axes: int = 0) -> Any:
        place = axis - member_axes
        if not isinstance(value, Tensor) or value.ndim < -place:
            return value
        if isinstance(members, int):
            return value.select(place, members % value.shape[place])
        return value if value.shape[place] == 1 else value.movedim(place, 0)[members].movedim(0, place)

    def copied(component: Any) -> Any:
        values = {}
        for name in component.batched_arguments or ():
            axes = {id(part): count for part, count in _tensors(component, name)}
            values[name] = map_tensors(lambda part: cut(part, axes.get(id(part), part.ndim)), getattr(component, name))  # noqa: B023
        return component._with_values(values)

    def field(light: Light) -> Light:
        plane_axes = 3 if light.layout.is_vector else 2
        narrow = light._map_samples(partial(cut, member_axes=plane_axes))
        return narrow._changed(wavelength=cut(light.wavelength), index=cut(light.index))

    nodes = {
        name: dataclasses.replace(node, element=copied(node.element), medium=cut(node.medium))
        for name, node in bench.nodes.items()
    }
    links = [dataclasses.replace(link, edge=copied(link.edge), medium=cut(link.medium)) for link in bench.links]
    narrow = dataclasses.replace(bench, wavelength=cut(bench.wavelength), nodes=nodes, links=links)
    return narrow, {port: field(light) for port, light in fed.items()}


def divisible_sources(bench: Bench) -> list[str]:
    """Return the sources whose modes can run a few at a time."""
    return [name for name, node in bench.nodes.items() if is_overridden(node.element, "some_modes", Element)]


def with_modes(bench: Bench, name: str, members: slice | Tensor) -> Bench:
    """Return a copy of a bench in which such a source has only some of its modes."""
    node = dataclasses.replace(bench.nodes[name], element=bench.nodes[name].element.some_modes(members))
    return dataclasses.replace(bench, nodes=bench.nodes | {name: node})


def _tensors(component: Component, name: str) -> list[tuple[Tensor, int]]:
    """Return the tensors of an argument, each with the number of its last axes that are no batch."""
    value, argument = getattr(component, name), component._signature().get(name)
    if isinstance(value, tuple | dict):
        return [
            (item, 0) for item in (value.values() if isinstance(value, dict) else value) if isinstance(item, Tensor)
        ]
    if not isinstance(value, Tensor):
        return []
    axes = argument.kind.member_axes if argument and argument.kind else 0
    return [(value, axes if isinstance(axes, int) else axes(value))]


def constant_bench(bench: Bench, fed: Mapping[Port, Light]) -> tuple[Bench, dict[Port, Light]]:
    """Return copies of a bench and its fed fields that belong to no `torch.func` transform."""

    def copied(module: Any) -> Any:
        twin = copy.copy(module)
        vars(twin).update(map_tensors(constant, vars(module)))
        vars(twin)["_modules"] = {name: inner and copied(inner) for name, inner in module._modules.items()}
        return twin

    nodes = {
        name: dataclasses.replace(node, element=copied(node.element), medium=map_tensors(constant, node.medium))
        for name, node in bench.nodes.items()
    }
    links = [
        dataclasses.replace(link, edge=copied(link.edge), medium=map_tensors(constant, link.medium))
        for link in bench.links
    ]
    plain = dataclasses.replace(bench, wavelength=constant(bench.wavelength), nodes=nodes, links=links)
    return plain, {port: light._changed(**map_tensors(constant, vars(light))) for port, light in fed.items()}
