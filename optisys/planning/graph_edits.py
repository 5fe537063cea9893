"""Letting the elements that act on their edges too, such as an objective, change the bench about them."""

from collections.abc import Iterable

from optisys.contracts.element import Element, is_overridden
from optisys.planning.bench import Bench, Port
from optisys.runtime.places import at


def rewire(bench: Bench, fed: Iterable[Port]) -> None:
    """Ask each such element once, the sources first."""
    names = [name for name, node in bench.nodes.items() if is_overridden(node.element, "_rewire", Element)]
    for name in sorted(names, key=lambda name: len(bench.nodes[name].element.inputs)):
        with at(f"node '{name}'"):
            bench.nodes[name].element._rewire(bench, name, {node for node, _ in fed})
