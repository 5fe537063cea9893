"""A plan as its readers see it: plain data about each step."""

import dataclasses
import itertools
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from optisys.contracts.phase_sampling import NYQUIST_FRACTION, is_under_sampled
from optisys.fields.grid import Grid
from optisys.planning.program import Program
from optisys.runtime.pickles import PublicPickle
from optisys.runtime.units import format_si

TextTable = tuple[Sequence[str], list[Sequence[str]]]
"""Headings, and rows of text."""

COLUMNS = 100
"""The width within which tables and remarks are printed."""

_BASES = {
    "radial": "The bench is round, so its light is computed along a radius, in the radial basis.",
    "separable": "The bench separates in x and y, so its light is computed along two lines, in the separable basis.",
}


@dataclass(frozen=True)
class Plan(PublicPickle):
    """The grids, methods, predicted errors and memory with which a system will be run.

    Only `system.plan()` makes one. Print it to see tables of the nodes and the edges.

    Attributes:
        steps: a `Plan.Step` for each node and edge, in the order of the run. Those inside a subsystem or a relay have
            dotted names.
        memory: the peak in bytes, for the whole batch, and with the backward pass if a gradient is needed.
        loops: the names of the nodes in each loop, such as a cavity, which is solved for its steady state.
        chunk: how many members of the batch run at a time, or `None` if the whole batch fits in memory.
        tolerance: the relative L2 error allowed in the field at each detector, against the continuous system. It is
            `None` if the given grids are taken as the model.

    Example:
        >>> system = osy.System("500 nm", osy.Grid(101, "10 um")).add("laser", el.Gaussian("0.2 mm"))
        >>> plan = system.add("lens", el.ThinLens("100 mm")).connect("laser", "lens").plan()
        >>> lens = next(step for step in plan.steps if step.name == "lens")
        >>> print(f"{plan.grids['lens']}: {lens.nyquist_fraction:.1f}")  # (k·x/f) / (π / pitch), at x = 0.5 mm
        101 × 101 of 10 µm: 0.2
    """

    @dataclass(frozen=True)
    class Step(PublicPickle):
        """One node or edge of a plan.

        Attributes:
            name: the name of the node or edge, or `start → end` for an edge that has none.
            place: how messages refer to it.
            source: the grid of the light that enters.
            grid: the grid of the light that leaves. In the radial or the separable basis, both are Cartesian views.
            operator: the type of a node, or the algorithm that runs along an edge.
            memory: its working memory, in bytes.
            seconds: its estimated time in s, if known. Use it only to compare steps.
            error: the predicted relative L2 error of an edge, if known; or that of a detector, against a finer plan.
            distance: the least and the greatest distance of an edge over the batch, in m; `None` for a node.
            nyquist_fraction: the greatest gradient of a node's phase over the Nyquist limit π / pitch, anywhere on its
                grid, whether illuminated or not; `None` if it has no known phase.
            warnings: those that are known before any light is computed.
            reason: what determined a node's grid, if the plan chose it.
        """

        name: str
        place: str
        source: Grid
        grid: Grid
        operator: str
        memory: float
        seconds: float | None = None
        error: float | None = None
        distance: tuple[float, float] | None = None
        nyquist_fraction: float | None = None
        warnings: tuple[str, ...] = ()
        reason: str = ""
        _basis: str = dataclasses.field(default="Cartesian", repr=False)

    steps: tuple[Step, ...]
    memory: int
    loops: tuple[tuple[str, ...], ...]
    chunk: int | None
    tolerance: float | None
    _grids: tuple[tuple[str, Grid], ...] = dataclasses.field(repr=False)
    _program: Program = dataclasses.field(default=None, repr=False, compare=False)  # type: ignore[assignment]

    @property
    def seconds(self) -> float:
        """An estimate of the time of one forward run in s, for the whole batch, once its operators are built.

        It is from the prices of two CPU cores, or of a large GPU. A plug-in's steps count only if it gives their time.
        """
        return sum(step.seconds or 0.0 for step in self.steps)

    @property
    def grids(self) -> Mapping[str, Grid]:
        """The `Grid` of each node, by the node's name, whether it was given or chosen."""
        return MappingProxyType(dict(self._grids))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_program"}

    def __str__(self) -> str:
        tables = [table_text(table) for table in (node_table(self), edge_table(self)) if table[1]]
        return "\n\n".join([*tables, "\n".join(textwrap.fill(remark, COLUMNS) for remark in remarks(self))])


def node_table(plan: Plan, readings: Mapping[str, Mapping[str, float]] | None = None) -> TextTable:
    """Return the nodes with their grids, and the sampling of each phase. A run's `readings` count only its light."""

    def sampling(step: Plan.Step) -> str:
        fraction = (readings or {}).get(step.name, {}).get(NYQUIST_FRACTION, step.nyquist_fraction)
        if fraction is None:
            return step.reason or "–"
        verdict = ": too coarse" if is_under_sampled(fraction) else ""
        return f"its phase needs {100 * fraction:.0f} % of the grid's bandwidth{verdict}"

    nodes = [step for step in plan.steps if step.distance is None]
    return ("node", "type", "grid", "sampling"), [
        (step.name, step.operator, str(step.source), sampling(step)) for step in nodes
    ]


def edge_table(plan: Plan, measured: Mapping[str, float] | None = None) -> TextTable:
    """Return the edges with their methods, and with the errors that were `measured`, if any were.

    An edge with no name that only joins two nodes of one plane is left out.
    """
    is_measured = any(step.distance is not None and step.name in (measured or ()) for step in plan.steps)
    measured = measured if is_measured else None

    def row(step: Plan.Step, distance: tuple[float, float]) -> list[str]:
        cells = [step.place.removeprefix("edge "), distance_text(distance), step.operator]
        cells += ["not stated" if step.error is None else f"≤ {step.error:.0e}" if step.error else "none"]
        cells += [f"{measured[step.name]:.1e}" if step.name in measured else "–"] if measured else []
        return [*cells, format_si(step.memory, "B", 2) if step.memory else "–"]

    headings = ["step", "distance", "method", "predicted error", *["measured error"] * bool(measured), "memory"]
    shown = (step for step in plan.steps if step.operator != "same plane" or "→" not in step.name)
    return headings, [row(step, step.distance) for step in shown if step.distance is not None]


def remarks(plan: Plan) -> Iterator[str]:
    """Yield the sentences that follow the tables."""
    for loop in plan.loops:
        yield f"The nodes {', '.join(loop)} form a loop, which is solved for its steady state."
    nodes = [step for step in plan.steps if step.distance is None]
    if plan.tolerance and all(step._basis == "Cartesian" for step in nodes):
        yield "The light is computed on these Cartesian grids."
    for basis, sentence in _BASES.items():
        if len(names := [step.name for step in nodes if step._basis == basis]) == len(nodes):
            yield f"{sentence} The grids are only for showing the fields."
        elif names:
            yield f"From '{names[0]}' to '{names[-1]}', the light is computed in the {basis} basis."
    if any(step.operator in ("lens", "slab") for step in plan.steps):
        yield "A thick element has planes of its own, such as 'name.exit'. Distances are between the planes shown."
    yield from tolerance_remarks(plan)
    if plan.chunk:
        yield f"The batch is too large to run whole, and runs in chunks of {plan.chunk}."
    yield f"A run needs about {format_si(plan.memory, 'B', 2)}, and takes about {format_si(plan.seconds, 's', 1)}."


def tolerance_remarks(plan: Plan, measured: Mapping[str, float] | None = None) -> Iterator[str]:
    """Yield a continuous system's tolerance, and its detectors' errors: as planned, and as `measured` if they were."""
    nodes = [step for step in plan.steps if step.distance is None]
    if plan.tolerance:
        yield f"The tolerance is {plan.tolerance:g}, from the sources to each detector."
    if errors := [f"{step.error:.0e} at '{step.name}'" for step in nodes if step.error is not None]:
        yield f"The estimated error is {', '.join(errors)}."
    if errors := [
        f"{measured[step.name]:.1e} at '{step.name}'" for step in nodes if measured and step.name in measured
    ]:
        yield f"The measured error, against a plan that is finer still, is {', '.join(errors)}."


def distance_text(distance: tuple[float, float]) -> str:
    """Write a distance, or the range of a batch of them."""
    return " to ".join(map(format_si, dict.fromkeys(distance)))


def table_text(table: TextTable) -> str:
    """Return a table with its columns aligned. The widest ones wrap, so that it fits in `COLUMNS` if its words do."""
    columns = list(zip(table[0], *table[1], strict=True))
    widths = [max(map(len, column)) for column in columns]
    least = [max(len(word) for cell in column for word in cell.split() or [""]) for column in columns]
    for _ in range(sum(widths) + 2 * (len(widths) - 1) - COLUMNS):
        if narrowable := [number for number, width in enumerate(widths) if width > least[number]]:
            widths[max(narrowable, key=widths.__getitem__)] -= 1
    lines = []
    for row in (table[0], ["-" * width for width in widths], *table[1]):
        cells = (
            textwrap.wrap(cell, max(width, 1), break_on_hyphens=False) for cell, width in zip(row, widths, strict=True)
        )
        lines += [
            "  ".join(map(str.ljust, line, widths)).rstrip() for line in itertools.zip_longest(*cells, fillvalue="")
        ]
    return "\n".join(lines)
