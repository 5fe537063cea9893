"""Variables: what the optimiser moves, and how its unitless coordinates become bounded SI values."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor, nn

from optisys.arguments.expressions import names_in
from optisys.arguments.quantities import Count, Positive
from optisys.arguments.signatures import convert_arguments, fold_keys
from optisys.contracts.element import Element
from optisys.contracts.factors import radial_values
from optisys.documents.assignment import snapshot
from optisys.fields.grid import Grid
from optisys.files.system import System
from optisys.numerics.tensors import map_tensors, real
from optisys.optimization.addressed_values import AddressedValue, innermost, numbers_at
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.units import NO_DIMENSION

_PROFILE_SCALE = 0.5  # rad; finding it would take several runs of a wide device
_OFF_THE_BOUND = 0.05  # in coordinates; on a bound itself the gradient would vanish


@dataclass
class Variable:
    """One number or array. It is a `Parameter` of the system, or else the value at the address `name`.

    Attributes:
        scale: the change of each entry that changes the light markedly.
        levels: rounds it to this many values, between its bounds or else round 2π.
        blur: smooths its change from the start by a Gaussian of this many entries.
        symmetry: with `radial`, its change from the start depends on the distance from the array's middle alone.
        local: if it holds in one scenario alone, that scenario's place and the address there.
    """

    name: str
    numbers: AddressedValue
    low: Tensor | None = None
    high: Tensor | None = None
    scale: float | None = None
    levels: int | None = None
    blur: float | None = None
    symmetry: str | None = None
    local: tuple[int, str] | None = None

    def __post_init__(self) -> None:
        values = self.numbers.values
        self.parameter = values if isinstance(values, nn.Parameter) else None
        self.is_complex = values.is_complex()
        start = values.detach().resolve_conj().cpu()
        self.start = (
            (torch.view_as_real(start) if self.is_complex else start)
            .double()
            .clone(memory_format=torch.contiguous_format)
        )
        if self.is_complex and (self.low is not None or self.high is not None or self.levels):
            raise ArgumentError("a complex array has no bounds or levels. Vary a phase instead")
        try:
            is_outside = [
                bound is not None and bool((sign * (self.start - bound) < 0).any()) for bound, sign in self._bounds
            ]
        except RuntimeError:
            raise ArgumentError(f"its bounds do not fit its shape {tuple(self.start.shape)}") from None
        if self.low is not None and self.high is not None and bool((self.low >= self.high).any()):
            raise ArgumentError("min must be below max")
        if any(is_outside):
            shown = brief(self.start.tolist() if self.start.numel() < 3 else self.start)
            raise ArgumentError(f"it starts at {shown}, outside its bounds. Widen them, or move the start")

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its coordinates: of its values, or with a radial symmetry one for each ring in place of [y, x]."""
        if self.symmetry is None:
            return tuple(self.start.shape)
        *batch, rows, columns = self.numbers.values.shape
        return (*batch, math.floor(math.hypot(rows - 1, columns - 1) / 2) + 2, *[2] * self.is_complex)

    def move_to(self, device: torch.device) -> None:
        """Keep its start and its bounds on the device that holds the optimiser's vectors."""
        self.start, self.low, self.high = map_tensors(lambda part: part.to(device), (self.start, self.low, self.high))

    def reset(self) -> None:
        """Give a `Parameter` its starting value back."""
        if self.parameter is not None:
            with torch.no_grad():
                self.parameter.copy_(torch.view_as_complex(self.start) if self.is_complex else self.start)

    @property
    def guessed_scale(self) -> float:
        """A first guess, from its size alone."""
        return min(
            0.1 * float(self.start.abs().mean()) or (1e-6 if self.numbers.dimension else 0.1), self.largest_scale
        )

    @property
    def largest_scale(self) -> float:
        return math.inf if self.low is None or self.high is None else float((self.high - self.low).min()) / 4

    def value(self, coordinates: Tensor) -> Tensor:
        """Return the value at these coordinates, which are zero at the start."""
        assert self.scale is not None
        change = coordinates.view(self.shape)
        change = change.movedim(-1, 0) if self.is_complex else change
        if self.symmetry:
            rows, columns = self.numbers.values.shape[-2:]
            change = radial_values(change, *Grid((columns, rows), 1.0).coordinates(change.device), 1.0)
        change = _blurred(change, self.blur, self.numbers.values.ndim) if self.blur else change
        change = change.movedim(0, -1) if self.is_complex else change
        value = self._bounded(change, self.scale)
        if self.levels:
            origin, step = real(0.0), real(2 * math.pi / self.levels)
            if self.low is not None and self.high is not None:
                origin, step = self.low, (self.high - self.low) / (self.levels - 1)
            rounded = origin + step * ((value.detach() - origin) / step).round()
            value = rounded + (value - value.detach())  # the gradient passes straight through the rounding
        if self.low is not None or self.high is not None:
            value = value.detach().clamp(self.low, self.high) + (value - value.detach())
        return torch.view_as_complex(value.contiguous()) if self.is_complex else value

    @property
    def _bounds(self) -> list[tuple[Tensor | None, int]]:
        return [(self.low, 1), (self.high, -1)]

    def _bounded(self, change: Tensor, scale: float) -> Tensor:
        """Map the whole line into the bounds, by a sine or a hyperbola, so that no step can leave them."""
        if self.low is not None and self.high is not None:
            middle, half = (self.low + self.high) / 2, (self.high - self.low) / 2
            limit = math.pi / 2 - _OFF_THE_BOUND
            angle = ((self.start - middle) / half).clamp(-1, 1).asin().clamp(-limit, limit)
            return middle + half * torch.sin(angle + change * scale / half)
        for bound, sign in self._bounds:
            if bound is not None:
                height = sign * (self.start - bound) / scale
                first = torch.sqrt(height * (height + 2)).clamp(min=_OFF_THE_BOUND)
                return bound + sign * scale * (torch.sqrt((first + sign * change) ** 2 + 1) - 1)
        return self.start + scale * change


def _options(
    min: Any = None,
    max: Any = None,
    scale: Any = None,
    levels: Count | None = None,
    blur: Positive = None,
    symmetry: Literal["radial"] | None = None,
) -> None:
    """The keys of a variable."""


def variable_at(system: System, address: str, options: Any) -> Variable:
    """Return the variable at an address. `options` has the keys of `_options`."""
    if not isinstance(options, dict | None):
        raise ArgumentError(f"expected options such as {{min: 4 mm, max: 6 mm}}, but got {brief(options)}")
    keys = convert_arguments(_options, fold_keys(options or {}), "a variable")
    inner, within = innermost(system, address)
    node, _, argument = within.partition(".")
    is_profile, known_scale = False, None
    if node in inner.graph and argument:
        layout = inner._layout_on(inner.graph.nodes[node]["grid"])
        own = inner[node].variable_argument(argument.lower(), keys["symmetry"], layout)
        known_scale = inner[node]._variable_scale(argument.lower(), layout)
        if is_profile := own != argument.lower():
            address, argument, keys["symmetry"] = address.strip().removesuffix(argument) + own, own, None
            if any(keys[key] is not None for key in ("min", "max", "levels")):
                raise ArgumentError(f"a wide device is trained by its {own}, which takes no min, max or levels here")
    numbers = numbers_at(system, address)
    low, high, scale = (None if keys[key] is None else numbers.like(keys[key], key) for key in ("min", "max", "scale"))
    if low is None and _sets_distance(inner, within) and bool((numbers.values > 0).all()):
        low = torch.zeros((), dtype=torch.float64)
    if node in inner.graph and (limits := inner[node].variable_bounds(argument.lower())):
        low, high = limits[0] if low is None else low, limits[1] if high is None else high
    if scale is not None and (scale.ndim or scale <= 0):
        raise ArgumentError("scale must be one value above zero")
    if keys["levels"] == 1 or ((keys["blur"] or keys["symmetry"]) and numbers.values.ndim < 2 and not is_profile):
        raise ArgumentError("levels must be 2 or more, and blur needs an array [y, x], as symmetry does")
    size = _PROFILE_SCALE if scale is None and is_profile else known_scale if scale is None else float(scale)
    return Variable(address, numbers, low, high, size, keys["levels"], keys["blur"], keys["symmetry"])


def restorer(system: System, variables: list[Variable]) -> Callable[[], None]:
    """Return a function that gives a system its present values back, and its `Parameter`s their starting ones."""
    undo = snapshot(system)

    def restore() -> None:
        undo()
        for variable in variables:
            variable.reset()

    return restore


def parameters_of(system: System) -> list[Variable]:
    """Return the system's trainable `Parameter`s as variables."""
    limits: dict[int, tuple[Tensor | None, Tensor | None] | None] = {}
    for element in (module for module in system.modules() if isinstance(module, Element)):
        for argument, value in element.current_arguments().items():
            if isinstance(value, nn.Parameter):
                limits[id(value)] = limits.get(id(value)) or element.variable_bounds(argument)
    return [
        Variable(name.removeprefix("nodes."), AddressedValue(item, NO_DIMENSION), *limits.get(id(item)) or (None, None))
        for name, item in system.named_parameters()
        if item.requires_grad
    ]


def _sets_distance(system: System, address: str) -> bool:
    """Whether an address is an edge's distance, or a parameter that is a factor of one."""
    written = [
        item.written for place, item in system._provenance.bindings.items() if place[::2] == ("edges", "distance")
    ]
    is_factor = any(address in names_in(text) and not re.search(r"(?<![\d.][eE])[-+]", str(text)) for text in written)
    return is_factor or address.lower().endswith(".distance")


def _blurred(values: Tensor, width: float, axes: int) -> Tensor:
    for axis in (-1, -2)[:axes]:
        count = values.shape[axis]
        length = count + math.ceil(4 * min(width, count))
        response = torch.exp(
            -2 * (math.pi * width * torch.fft.rfftfreq(length, dtype=torch.float64, device=values.device)) ** 2
        )
        lines = values.movedim(axis, -1)
        values = torch.fft.irfft(torch.fft.rfft(lines, length) * response, length)[..., :count].movedim(-1, axis)
    return values
