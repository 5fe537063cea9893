"""Elements that consist of other elements."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from optisys.contracts.edge import Edge
from optisys.contracts.element import Element, InsertedPlane
from optisys.execution.result import Result
from optisys.execution.runner import execute
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.planning.bench import DEFAULT_MAX_LOSS, Bench, Link, Node, Port
from optisys.planning.graph_edits import rewire
from optisys.planning.summary import make_plan, type_name
from optisys.sampling.grid_selection import choose_grids
from optisys.sampling.preparation import is_continuous, prepare


class _Exit(InsertedPlane):
    reads_transverse = False


@dataclass(frozen=True)
class Assembly:
    """A chain of elements and free space that makes up one compound element.

    An element returns it from its `assemble` hook. The system then plans and checks each part as a node of its own,
    named `node.part`, in the system's medium. Build the chain from the element's arguments on every call, so that
    gradients reach them.

    Example:
        >>> grid = osy.Grid(65, "5 um")
        >>> beam = osy.Field(torch.exp(-(grid.x**2 + grid.y[:, None] ** 2) / 40e-6**2), grid, "500 nm")
        >>> chain = osy.plugin.Assembly().then("lens", 0.0, el.ThinLens("10 mm"), grid)
        >>> chain = chain.then("focus", "10 mm", None, grid)
        >>> print(f"{chain(beam).peak():.2f}")  # (πw² / λf)²
        1.01
    """

    _parts: tuple[tuple[str, Edge, Element, Grid | None], ...] = ()

    def then(self, name: str, distance: Any, element: Element | None, grid: Grid | None, **options: Any) -> "Assembly":
        """Return this chain extended by a stretch of free space and the element at its end.

        Args:
            name: of the new part.
            distance: from the previous part, in m or with a unit.
            element: the part, or `None` for an empty plane.
            grid: the part's grid, or `None` to let the plan choose it.
            **options: the other arguments of an `Edge`, such as `method`.
        """
        return Assembly((*self._parts, (name, Edge(distance, **options), element or _Exit(), grid)))

    def __call__(self, field: Light) -> Any:
        """Send a field through the chain, outside any system."""
        bench = Bench(field.wavelength, None, field.dtype, field.device)
        self._place_on(
            bench, "input", Node(passage := InsertedPlane(), field.grid, field.index, passage), DEFAULT_MAX_LOSS
        )
        return run_alone(bench, "input", field)

    def _place_on(self, bench: Bench, name: str, node: Node, max_loss: Any) -> None:
        """Put the parts on a bench in place of their element's node."""
        bench.nodes[name] = dataclasses.replace(node, element=InsertedPlane(), label=type_name(node.element))
        last = name
        for part, edge, element, grid in self._parts:
            bench.hidden.add(last)
            inner = Node(element, grid, node.medium, node.owner, label="plane" if isinstance(element, _Exit) else None)
            bench.place(f"{name}.{part}", inner, max_loss)
            bench.join(
                Link((last, "out"), (last := f"{name}.{part}", "in"), edge, None, node.medium, max_loss, node.owner)
            )
        bench.hidden.add(last)
        bench.outputs[name, "out"] = bench.outputs.pop((last, "out"), (last, "out"))


def run_alone(bench: Bench, name: str, field: Light) -> Any:
    """Return the light that leaves the one element on a bench, when it is fed a field."""
    fed = {bench.inputs.get((name, "in"), (name, "in")): field}
    return run_bench(bench, fed)[name]._changed(_mixture=field._mixture)


def run_bench(bench: Bench, fed: Mapping[Port, Light]) -> Result:
    """Plan and run a bench that belongs to no system."""
    rewire(bench, fed)
    if is_continuous(bench, fed):
        fed = prepare(bench, fed)
        bench = bench.sampled(choose_grids(bench, fed))
    return execute(bench, make_plan(bench, fed), fed)[0]
