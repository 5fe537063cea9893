"""A detector's window and pixels in angles, as a file may give them for a far field."""

from collections.abc import Callable
from typing import Any

from optisys.arguments.expressions import calculate, is_calculable
from optisys.arguments.kinds import to_quantity
from optisys.documents.description import Document
from optisys.runtime.errors import ArgumentError
from optisys.runtime.units import DIMENSIONS, Measure

_FOCUSING = {"focal_length", "f1", "abcd", "system"}
_DEFOCUS = 0.1  # of the focal length


def as_lengths(value: Any, scale: Callable[[], float]) -> Any:
    """Return a value with each angle in it multiplied by a scale in metres per radian."""
    if isinstance(value, dict):
        return {key: as_lengths(item, scale) for key, item in value.items()}
    if isinstance(value, list):
        return [as_lengths(item, scale) for item in value]
    measure = calculate(value) if isinstance(value, str) and is_calculable(value) else value
    if isinstance(measure, Measure) and measure.dimension == DIMENSIONS["angle"][0]:
        return Measure(measure.value * scale(), DIMENSIONS["length"][0])
    return value


def plate_scale(document: Document, name: str, resolve: Callable[[Any], Any]) -> float:
    """Return the metres per radian on a node: the focal length of the lens before it, or else the distance."""

    def length(written: dict[str, Any], key: str) -> float:
        value = resolve(written.get(key, 0.0))
        value = None if isinstance(value, list) else to_quantity(value, "length")
        return abs(value) if isinstance(value, float) else float("nan")

    def edge_into(node: str) -> dict[str, Any] | None:
        edges = [edge for edge in document["edges"] if str(edge.get("to")).partition(".")[0] == node]
        return edges[0] if len(edges) == 1 else None

    parts, distance = [*document["nodes"].values(), *document["edges"]], 0.0
    for _ in document["nodes"]:
        edge = edge_into(name)
        if edge is None or (distance and length(edge, "distance")):
            break
        if not distance and length(edge, "focal_length") > 0:
            return length(edge, "focal_length")
        name, distance = str(edge.get("from")).partition(".")[0], distance or length(edge, "distance")
        if distance and abs(length(document["nodes"].get(name, {}), "focal_length") - distance) < _DEFOCUS * distance:
            return distance
    if distance > 0 and not any(map(_focuses, parts)):
        return distance
    raise ArgumentError(
        "an angle can be converted to a length only behind one lens or one distance. Multiply it by the effective "
        "focal length, as in '0.1 arcsec * 57.6 m'"
    )


def _focuses(written: dict[str, Any]) -> bool:
    return bool(_FOCUSING & written.keys()) or (written.get("type") == "mirror" and "radius" in written)
