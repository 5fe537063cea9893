"""The system as a diagram in SVG."""

from html import escape

from optisys.contracts.sensor import Sensor
from optisys.files.system import System
from optisys.numerics.tensors import span
from optisys.planning.bench import stages_of
from optisys.planning.plan import distance_text
from optisys.planning.summary import type_name

_WIDTH, _HEIGHT, _GAP_X, _GAP_Y = 108, 46, 58, 34
_MOST_NODES = 200
_HALO = 'stroke="white" stroke-width="3" paint-order="stroke"'
_LEAST_SCALE = 0.65  # on a narrow screen; a wider diagram scrolls
_FILLS = {"source": "#ffe3c2", "sensor": "#cfe8d5", "optic": "#dbe7f6"}


def diagram(system: System) -> str:
    """Return the nodes as boxes from left to right, and the edges as arrows with their distances."""
    if not 0 < len(system.graph) <= _MOST_NODES:
        text = f'<text y="20">A system of {len(system.graph)} nodes</text>'
        return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 30" width="640">{text}</svg>'
    corners = _lay_out(system)
    width = max(x for x, _ in corners.values()) + _WIDTH + 10
    height = max(y for _, y in corners.values()) + _HEIGHT + 36
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" role="img" '
        f'style="min-width: {_LEAST_SCALE * width:.0f}px" '
        'aria-label="The system" font-family="system-ui, sans-serif" text-anchor="middle" fill="#1d2733">',
        '<defs><marker id="tip" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="6" markerHeight="6" orient="auto">'
        '<path d="M0 0L8 4L0 8z" fill="#c2410c"/></marker></defs>',
    ]
    for link in system._links():
        (x0, y0), (x1, y1) = corners[link.start[0]], corners[link.end[0]]
        if x1 - x0 == _WIDTH + _GAP_X or (x1 > x0 and y0 != y1):
            x0, y0, y1 = x0 + _WIDTH, y0 + _HEIGHT / 2, y1 + _HEIGHT / 2
            path, x, y = f"M{x0} {y0}C{x0 + 30} {y0} {x1 - 30} {y1} {x1} {y1}", (x0 + x1) / 2, (y0 + y1) / 2 - 6
        else:  # an edge that skips a column, or goes back, passes below the boxes
            x0, y0, x1, y1 = x0 + 0.6 * _WIDTH, y0 + _HEIGHT, x1 + 0.4 * _WIDTH, y1 + _HEIGHT
            path, x, y = f"M{x0} {y0}C{x0} {y0 + 28} {x1} {y1 + 28} {x1} {y1}", (x0 + x1) / 2, (y0 + y1) / 2 + 32
        distance = span(link.edge.distance)
        ports = (
            system._port_name(link.start).partition(".")[2],
            system._port_name(link.end, "inputs").partition(".")[2],
        )
        parts.append(f'<path d="{path}" fill="none" stroke="#c2410c" stroke-width="1.5" marker-end="url(#tip)"/>')
        parts.append(
            f'<text x="{x}" y="{y}" font-size="11" {_HALO}>{distance_text(distance) if any(distance) else ""}</text>'
        )
        if any(ports):
            parts.append(
                f'<text x="{x}" y="{y + 18}" font-size="10" fill="#667" {_HALO}>{escape(" → ".join(ports))}</text>'
            )
    for name, (x, y) in corners.items():
        element, middle = system[name], x + _WIDTH / 2
        fill = _FILLS["sensor" if isinstance(element, Sensor) else "optic" if element.inputs else "source"]
        parts += [
            f'<rect x="{x}" y="{y}" width="{_WIDTH}" height="{_HEIGHT}" rx="7" fill="{fill}" stroke="#8a97a6"/>',
            f'<text x="{middle}" y="{y + 20}" font-size="13" font-weight="600">{_label(name, 14)}</text>',
            f'<text x="{middle}" y="{y + 36}" font-size="11">{_label(type_name(element), 18)}</text>',
        ]
    return "".join([*parts, "</svg>"])


def _lay_out(system: System) -> dict[str, tuple[float, float]]:
    columns: dict[str, int] = {}
    filled: dict[int, int] = {}
    corners = {}
    for name in (name for stage in stages_of(system.graph) for name in stage):
        column = columns[name] = max(
            (columns[other] + 1 for other in system.graph.pred[name] if other in columns), default=0
        )
        row = filled[column] = filled.get(column, -1) + 1
        corners[name] = (10.0 + column * (_WIDTH + _GAP_X), 10.0 + row * (_HEIGHT + _GAP_Y))
    return corners


def _label(text: str, most: int) -> str:
    return escape(text if len(text) <= most else text[: most - 1] + "…")
