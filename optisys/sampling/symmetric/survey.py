"""Finding from its nodes and edges whether a bench may be round, and about which point, or may separate."""

import collections
from dataclasses import dataclass
from typing import Any

from optisys.contracts.factors import Symmetry
from optisys.fields.layout import Layout
from optisys.numerics.tensors import span, split_pair
from optisys.numerics.transforms import is_varied
from optisys.planning.bench import Bench
from optisys.planning.planner import holds_varied

Point = tuple[float, float]


class UnsuitedBasis(Exception):
    """A basis does not serve this bench."""


@dataclass(frozen=True)
class NodeSymmetry:
    """The symmetry of a node, as constants.

    Attributes:
        center: about which it is round, if it is and that point is a constant.
        order: that it then adds.
        is_uniform: whether it is the same all over its plane.
        trained_orders: that its first two derivatives add either way, if it is not round about the bench's origin.
        is_separable: whether it is so whatever its values.
    """

    center: Point | None
    order: int
    is_uniform: bool
    trained_orders: int
    is_separable: bool


@dataclass(frozen=True)
class Survey:
    """The bases that are worth trying, and the symmetry of each node that states one.

    Attributes:
        origin: about which the bench may be round; `None` if it is not.
    """

    origin: Point | None
    may_separate: bool
    nodes: dict[str, NodeSymmetry]


def survey(bench: Bench) -> Survey | None:
    """Return `None` if neither basis can serve. Call it where trained values can still be told."""
    nodes, axes, may_be_round, may_separate = dict[str, NodeSymmetry](), set[Point | None](), True, True
    for link in bench.links:
        method = link.edge.propagator
        if link.edge.formalism or not _is_built_in(method) or (symmetry := method._symmetry()) is None:
            return None
        axes |= set() if symmetry.center is None else {_fixed(symmetry)}
        may_separate &= symmetry.is_separable
    for name, node in bench.nodes.items():
        layout = Layout(node.grid, bench.wavelength, node.medium, (), False, bench.dtype, bench.device)  # type: ignore[arg-type]
        if not _is_built_in(node.element) or (symmetry := node.element._symmetry(layout)) is None:
            continue
        is_trained = holds_varied(node.element)
        may_be_round &= symmetry.has_orders
        may_separate &= symmetry.is_separable or (symmetry.follows_values and not is_trained)
        if node.grid or node.branch or not (may_be_round or may_separate):
            return None
        more = 2 * (symmetry.degree or 1) * is_trained
        nodes[name] = NodeSymmetry(_fixed(symmetry), symmetry.order, symmetry.degree == 0, more, symmetry.is_separable)
    votes = collections.Counter[Point]()
    for name, item in nodes.items():  # light may be off the axis, but hardware hardly
        votes.update({item.center: 2 + bool(bench.nodes[name].element.inputs)} if item.center else {})
    origin = next(iter(axes), None) or next(iter(dict(votes.most_common(1))), (0.0, 0.0))
    return Survey(origin if may_be_round and None not in axes and len(axes) < 2 else None, may_separate, nodes)


def _fixed(symmetry: Symmetry) -> Point | None:
    """Return its centre, unless that is trained or differs within a batch."""
    if symmetry.center is None or is_varied(symmetry.center):
        return None
    (left, right), (bottom, top) = map(span, split_pair(symmetry.center))
    return (left, bottom) if (left, bottom) == (right, top) else None


def _is_built_in(component: Any) -> bool:
    return type(component).__module__.startswith("optisys.")
