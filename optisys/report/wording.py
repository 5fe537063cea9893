"""The tables that the terminal and the report share."""

from collections.abc import Sequence

from torch import Tensor

from optisys.contracts.element import METRIC_UNITS
from optisys.contracts.sampling import STEEPEST_SLOPE
from optisys.contracts.trace import Crossing, Trace
from optisys.graph.system import System
from optisys.runtime import registry
from optisys.runtime.units import format_si

Table = tuple[Sequence[str], list[Sequence[str]]]

_MOST_LISTED = 6


def metric_text(name: str, values: Tensor) -> str:
    """Write a metric with its unit; a large array as its range."""

    def one(value: float) -> str:
        if name in METRIC_UNITS:
            return format_si(value if METRIC_UNITS[name] != "m" or abs(value) > 1e-15 else 0.0, METRIC_UNITS[name])
        return f"{value:.2f} dB" if name.endswith("_db") else f"{value:.5g}"

    if values.numel() > _MOST_LISTED:
        return f"{' × '.join(map(str, values.shape))} values, {one(float(values.min()))} to {one(float(values.max()))}"
    if values.ndim > 1:
        return "; ".join(metric_text(name, row) for row in values)
    return ", ".join(map(one, values.flatten().tolist()))


def metric_rows(metrics: dict[str, dict[str, Tensor]]) -> list[Sequence[str]]:
    """Return (detector, metric, value) rows. A detector is named in its first row only."""
    return [
        (detector if number == 0 else "", name, metric_text(name, values.detach()))
        for detector, found in metrics.items()
        for number, (name, values) in enumerate(found.items())
    ]


def distance_text(distance: tuple[float, float]) -> str:
    return " to ".join(map(format_si, dict.fromkeys(distance)))


def crossing_table(crossings: list[Crossing]) -> Table:
    """Return the steps through free space, with their measured errors if any has one."""
    is_verified = any(step.measured_error is not None for step in crossings)

    def row(step: Crossing) -> list[str]:
        error, memory = step.estimate.error, step.estimate.memory
        cells = [step.place, distance_text(step.distance), step.estimate.method]
        cells += ["not stated" if error is None else f"≤ {error:.0e}" if error else "none"]
        cells += ["–" if step.measured_error is None else f"{step.measured_error:.1e}"] * is_verified
        return [*cells, format_si(memory, "B", 2) if memory else "–"]

    headings = ["step", "distance", "method", "predicted error", *["measured error"] * is_verified, "memory"]
    return headings, [row(step) for step in crossings]


def type_name(element: object) -> str:
    return registry.name_of("elements", type(element)) or type(element).__name__


def node_table(system: System, trace: Trace) -> Table:
    """Return the nodes with their grids, and the sampling of each known phase."""
    slopes: dict[str, float] = {}
    for place, share in trace.slopes.items():
        node = place[: place.rindex("'") + 1] if "'" in place else place
        slopes[node] = max(slopes.get(node, 0.0), share)

    def sampling(name: str) -> str:
        share = slopes.get(f"node '{name}'")
        if share is None:
            return "–"
        return f"{share:.2f} of the Nyquist slope{', too steep' if share > STEEPEST_SLOPE * (1 + 1e-9) else ''}"

    nodes = system.graph.nodes(data=True)
    return ("node", "type", "grid", "sampling"), [
        (name, type_name(data["element"]), str(data["grid"]), sampling(name)) for name, data in nodes
    ]
