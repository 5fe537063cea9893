"""The cases that a design must serve: named changes of a system, and seeded errors of its making."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from optisys.errors import ArgumentError
from optisys.files.addresses import variant
from optisys.files.arrays import relative_to
from optisys.memory import require_memory
from optisys.optimization.numbers import numbers_at
from optisys.quantities import Count, brief
from optisys.signatures import checked
from optisys.system import System


@dataclass(frozen=True)
class Scenario:
    """`overrides` replace values, and `offsets` are then added to values. `number` is its place in the user's list."""

    number: int = 0
    overrides: Mapping[str, Any] = field(default_factory=dict)
    offsets: Mapping[str, Tensor] = field(default_factory=dict)
    sample: int | None = None

    @property
    def case(self) -> str:
        """Its overrides, in words."""
        return (
            ", ".join(f"{name}={brief(value)}".replace("'", "") for name, value in self.overrides.items()) or "nominal"
        )

    @property
    def label(self) -> str:
        return self.case if self.sample is None else f"{self.case}, sample {self.sample + 1}"

    def apply(self, system: System) -> System:
        """Return the system in this scenario."""
        system = variant(system, self.overrides) if self.overrides else system
        moved = {}
        for address, offset in self.offsets.items():
            numbers = numbers_at(system, address)
            moved[address] = numbers.replaced(numbers.values + offset.to(numbers.values.device))
        return variant(system, moved) if moved else system


@checked
def draw_offsets(system: Any, errors: dict[str, Any], samples: Count = 8, seed: int = 0, paired: bool = True) -> Any:
    """Return normal offsets for each address, with `errors` as their standard deviations.

    `paired` samples come as opposites, so that their mean pulls the design to no side.
    """
    generator = torch.Generator().manual_seed(seed)
    spreads = {}
    for address, spread in errors.items():
        numbers = numbers_at(system, address)
        with relative_to(system._recipe.folder):
            sigma = numbers.like(spread, f"the error of '{address}'")
        if sigma.shape != numbers.values.shape[numbers.values.ndim - sigma.ndim :]:
            raise ArgumentError(f"the error of '{address}' must be one value, or {tuple(numbers.values.shape)} of them")
        spreads[address] = sigma.expand(numbers.values.shape)
        if bool((spreads[address] < 0).any()):
            raise ArgumentError(f"the error of '{address}' is a standard deviation, so it cannot be negative")
    require_memory(8.0 * samples * sum(map(torch.numel, spreads.values())), torch.device("cpu"), "drawing these errors")
    drawn: list[dict[str, Tensor]] = []
    while len(drawn) < samples:
        offsets = {
            address: spread * torch.randn(spread.shape, generator=generator, dtype=torch.float64)
            for address, spread in spreads.items()
        }
        drawn += [offsets, {address: -offset for address, offset in offsets.items()}] if paired else [offsets]
    return drawn[:samples]
