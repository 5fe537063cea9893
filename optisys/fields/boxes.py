"""Upright rectangles in a plane, which bound outlines and windows."""

import math

from optisys.fields.grid import Grid

Box = tuple[tuple[float, float], tuple[float, float]]
"""((left, right), (bottom, top)) in metres."""


def box_of(grid: Grid) -> Box:
    """Return the box within which an edge shows on a planned grid."""
    x, y = (
        (axis.first - margin, axis.last + margin)
        for axis in grid.axes
        for margin in [axis.band.margin if axis.band else 0]
    )
    return x, y


def common(boxes: list[Box]) -> Box | None:
    """Return the overlap of some boxes, if there are any."""
    x, y = (
        (max((box[n][0] for box in boxes), default=-math.inf), min((box[n][1] for box in boxes), default=math.inf))
        for n in range(2)
    )
    return (x, y) if boxes else None


def around(boxes: list[Box], margins: tuple[float, float] = (0.0, 0.0)) -> Box:
    """Return the box that holds some boxes, with a margin along each axis."""
    x, y = (
        (min(box[n][0] for box in boxes) - margins[n], max(box[n][1] for box in boxes) + margins[n]) for n in range(2)
    )
    return x, y
