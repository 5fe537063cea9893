"""The cases that a design must serve: named changes of a system, and seeded errors of its making."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from optisys.arguments.expressions import Parameters, names_in
from optisys.arguments.quantities import Count, Seed
from optisys.arguments.signatures import checked
from optisys.data.arrays import anchored
from optisys.documents.description import describe
from optisys.files.system import System
from optisys.files.variants import variant
from optisys.optimization.addressed_values import AddressedValue, innermost, numbers_at
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.memory import require_memory
from optisys.runtime.units import is_per_cent, read_measure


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
        return variant(system, self.moved(system)) if self.offsets else system

    def moved(self, nominal: System) -> dict[str, Any]:
        """Return by address the values that its offsets make of those of a system.

        A value that is written with a parameter takes that parameter's offset first, and then its own.
        """

        def reach(address: str) -> int:
            home, name = innermost(nominal, address)
            known = home._provenance.parameters
            return len(Parameters(known).reached_by({name})) if name in known else 0

        moved, reaches = dict[str, Any](), {address: reach(address) for address in self.offsets}
        for address in sorted(reaches, key=lambda address: -reaches[address]):
            numbers = numbers_at(nominal, address)
            moved[address] = numbers.replaced(numbers.values + self.offsets[address].to(numbers.values.device))
            if reaches[address] and len(moved) < len(reaches):
                nominal = variant(nominal, {address: moved[address]})
        return moved


@checked
def draw_offsets(system: Any, errors: dict[str, Any], samples: Count = 8, seed: Seed = 0, paired: bool = True) -> Any:
    """Return normal offsets for each address, with `errors` as their standard deviations.

    `paired` samples come as opposites, so that their mean pulls the design to no side.
    """
    generator, spreads = torch.Generator().manual_seed(seed), read_spreads(system, errors)
    require_memory(8.0 * samples * sum(map(torch.numel, spreads.values())), torch.device("cpu"), "drawing these errors")
    drawn: list[dict[str, Tensor]] = []
    while len(drawn) < samples:
        offsets = {
            address: spread * torch.randn(spread.shape, generator=generator, dtype=torch.float64)
            for address, spread in spreads.items()
        }
        drawn += [offsets, {address: -offset for address, offset in offsets.items()}] if paired else [offsets]
    return drawn[:samples]


def require_effect(system: System, address: str) -> None:
    """Refuse to change a parameter that only a designed phase uses, since the design would stay as it is."""
    system, address = innermost(system, address)
    provenance = system._provenance
    names = Parameters(provenance.parameters).reached_by({address})
    document = describe(system, recipes=False) | {"parameters": {}, "description": ""}
    if any(names_in(item.written) & names for item in provenance.bindings.values()) and not names_in(document) & names:
        raise ArgumentError(
            f"only a design uses '{address}': a phase recipe is worked out once, so changing it here would do "
            "nothing. Change the recipe's own values, or use `optisys sweep --vary`"
        )


def read_spreads(system: System, errors: Mapping[str, Any]) -> dict[str, Tensor]:
    """Return by address the standard deviation of each entry."""
    spreads = {}
    for address, spread in errors.items():
        require_effect(system, address)
        written = anchored(spread, system._provenance.folder)
        spreads[address] = spread_of(numbers_at(system, address), written, f"the error of '{address}'")
    return spreads


def spread_of(numbers: AddressedValue, written: Any, name: str) -> Tensor:
    """Read a standard deviation, which may be in per cent, and return it in the shape of the numbers."""
    if not is_per_cent(written):
        sigma = numbers.like(written, name)
    elif bool(numbers.values.any()):
        sigma = numbers.values.detach().abs().cpu() * float(read_measure(written).value)
    else:
        raise ArgumentError(f"{name} is in per cent of a value that is zero. Give it with a unit")
    if sigma.shape != numbers.values.shape[numbers.values.ndim - sigma.ndim :]:
        raise ArgumentError(f"{name} must be one value, or {tuple(numbers.values.shape)} of them")
    if bool((sigma < 0).any()):
        raise ArgumentError(f"{name} is a standard deviation, so it cannot be negative")
    return sigma.expand(numbers.values.shape)
