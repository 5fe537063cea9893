"""Where it matters that a given grid loses the light which hard edges scatter past its Nyquist frequency."""

from collections.abc import Mapping

from optisys.contracts.propagator import is_free_space
from optisys.contracts.sensor import Sensor
from optisys.fields.boxes import Box
from optisys.fields.grid import Grid
from optisys.planning.bench import Bench, Link
from optisys.planning.program import EdgeTask
from optisys.planning.windows import ray_limits

_FINE_ENOUGH = 400  # samples across an opening


def reaches(bench: Bench, edges: Mapping[int, EdgeTask]) -> dict[str, float]:
    """Return for each node the fraction of its Nyquist frequency that the next windows accept, up to 1.

    It is 1 where light is measured in the node's plane, and where its rim lies on an earlier one, which dims it twice.
    """
    steps = [(bench.links[number], task) for number, task in edges.items()]
    starts = {link.start[0] for link in bench.links}
    found = {name: float(name not in starts or isinstance(node.element, Sensor)) for name, node in bench.nodes.items()}
    for link, task in reversed(steps):
        onward = _accepted(link, task) if _travels(link, task) else found[link.end[0]]
        found[link.start[0]] = max(found[link.start[0]], onward)
    rims: dict[str, list[Box]] = {}
    for link, task in (step for step in steps if not _travels(*step)):
        start, end = link.start[0], link.end[0]
        earlier, own = (bench.nodes[name].element.opening() for name in (start, end))
        rims[end] = rims.get(start, []) + ([earlier] if earlier else [])
        if own and any(_coincide(own, rim, task.crossing.target.grid) for rim in rims[end]):
            found[end] = 1.0
    return found


def _accepted(link: Link, task: EdgeTask) -> float:
    a, spread = ray_limits(link, task.crossing.source)
    pairs = zip(task.crossing.source.grid.axes, task.crossing.target.grid.axes, strict=True)
    needed = [
        2 * old.pitch * (abs(new.center - a * old.center) + new.reach + abs(a) * old.reach)
        for old, new in pairs
        if old.samples > 1
    ]
    return min(max(needed, default=0.0) / spread, 1.0) if spread else 1.0


def _travels(link: Link, task: EdgeTask) -> bool:
    return any(task.crossing.distance) or not is_free_space(link.edge.propagator)


def _coincide(first: Box, second: Box, grid: Grid) -> bool:
    return any(
        one[1] - one[0] < _FINE_ENOUGH * pitch and min(abs(a - b) for a, b in zip(one, other, strict=True)) < pitch
        for one, other, pitch in zip(first, second, grid.pitch, strict=True)
    )
