"""Running the points of a sweep, for the command and for Python."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import scipy.stats
import torch

from optisys.arguments.expressions import as_measure
from optisys.commands.job import Job, find_device
from optisys.commands.journal import JOURNAL, JOURNAL_VERSION, Row, fingerprint, journal_rows, record
from optisys.commands.terminal import progress_bar
from optisys.data.atomic import staged
from optisys.files.results import flat_numbers, write_csv
from optisys.files.system import System
from optisys.optimization.scenarios import Scenario, draw_offsets, read_spreads
from optisys.planning.plan import TextTable
from optisys.runtime.errors import ArgumentError, OptisysError, ResourceError, SamplingWarning
from optisys.runtime.limits import SWEEP_POINTS
from optisys.runtime.places import without_warnings
from optisys.runtime.progress import Heartbeat
from optisys.runtime.ranks import Ranks, joined
from optisys.runtime.units import Measure, is_measure
from optisys.tolerancing.compensators import Compensators
from optisys.tolerancing.criteria import Criterion
from optisys.tolerancing.sensitivities import Sensitivities, ranked


@dataclass(frozen=True)
class Request:
    """The arguments of `optisys.sweep`. `written` is how the journal names its axes and its errors."""

    axes: dict[str, list[Any]]
    errors: dict[str, Any]
    samples: int
    seed: int
    compensators: Any
    require: list[str]
    metric: str | None
    objectives: Any
    written: list[Any]


@dataclass(frozen=True)
class Sweep:
    """The result of `sweep`, in SI.

    Attributes:
        rows: for each point its values, offsets, compensators and metrics, whether it `passes`, and any `note`.
        sensitivities: of the metric to the tolerances, at the system's own values; `None` if there are no tolerances.
        yields: if there are requirements, a row for each point of the grid: its values, the `yield`, which is the
            fraction of its draws that pass, and the ends `low` and `high` of that fraction's 95 % interval.
        warnings: the first few notes.
    """

    rows: list[Row]
    sensitivities: Sensitivities | None
    yields: list[Row]
    warnings: list[str]


def run_sweep(job: Job, request: Request, folder: Path | None, resume: bool) -> Sweep | None:
    """Run every point, and write the files if there is a folder. Only the first rank has a result."""
    axes, errors = request.axes, request.errors
    if not (axes or errors):
        raise ArgumentError("there is nothing to sweep. Give --vary f=4mm:6mm:5, or --tolerance lens.center=2um")
    require_count(count := math.prod(map(len, axes.values())) * (request.samples if errors else 1))
    with joined(find_device(job.device)) as ranks:
        system = job.load()
        offsets = draw_offsets(system, errors, request.samples, request.seed, paired=False) if errors else [{}]
        points = [
            Scenario(0, dict(zip(axes, values, strict=True)), offset)
            for values in itertools.product(*axes.values())
            for offset in offsets
        ]
        job.load(points[0].overrides)  # a wrong address is refused before anything is written
        judge, rows = _Judge(system, request), list[Row]()
        if folder:
            job.protect_inputs(system, ["sweep.csv", "sweep.png", "sensitivities.csv", "yield.csv"])
            more = [str(item) for item in (request.compensators, request.require, request.metric, request.objectives)]
            plan = [*request.written, count, request.seed, *more * bool(request.compensators or request.require)]
            header = {"format": JOURNAL_VERSION, "system": fingerprint(job, system, resume), "sweep": plan}
            rows = ranks.from_first(journal_rows(folder / JOURNAL, header, resume) if ranks.is_first else [])
        with progress_bar(ranks.is_first) as bar:
            task = bar.add_task("points", total=count, completed=len(rows))
            heartbeat, resumed = Heartbeat(), len(rows)
            for row in _run(job, points[len(rows) :], ranks, judge):
                rows.append({"point": len(rows)} | row)
                bar.advance(task)
                if bar.disable and ranks.is_first:
                    heartbeat.count(len(rows), count, "points", resumed)
                if ranks.is_first and folder:
                    record(folder / JOURNAL, rows[-1])
    if not ranks.is_first:
        return None
    notes = [f"point {row['point']}: {row['note']}" for row in rows if row.get("note")]
    notes = notes[:5] + [f"{len(notes) - 5} more points have a note in sweep.csv."] * (len(notes) > 5)
    try:
        ranking = judge.ranking(system, errors)
    except OptisysError as error:
        ranking, notes = None, [*notes, f"the errors are not ranked, since one of them fails at one sigma: {error}"]
    headings = list(map(_heading, axes))
    found = Sweep(rows, ranking, _yields(rows, headings, len(offsets)) if request.require and errors else [], notes)
    if folder:
        _write(job, system, found, headings, bool(errors), folder)
    return found


class _Judge:
    """Adjusts each point's compensators, and holds it to the requirements."""

    def __init__(self, system: System, request: Request) -> None:
        self.limits = [Criterion.read(text, system) for text in request.require]
        for limit in (limit for limit in self.limits if not limit.side):
            raise ArgumentError(f"a requirement needs a limit, as in '{limit.name} > 0.8'")
        self.criterion = Criterion.read(request.metric, system) if request.metric else next(iter(self.limits), None)
        objectives = request.objectives
        if request.errors or self.criterion or request.compensators:
            with torch.no_grad(), without_warnings():  # each point notes its own
                result = system()
            self.criterion = self.criterion or Criterion.usual(result)
            for item in filter(None, (self.criterion, *self.limits)):
                item.value(result, system)
            if request.compensators and not (objectives or self.criterion):
                raise ArgumentError("compensators need something to aim for. Give a metric, or a requirement")
            objectives = objectives or (self.criterion and [self.criterion.objective(result, system)])
        self.compensators = Compensators(system, request.compensators, objectives)

    def row(self, system: System) -> Row:
        """Return the compensators' values, the metrics, and whether those pass."""
        system, row = self.compensators.adjusted(system), Row()
        with torch.no_grad():
            result = system()
        for name, values in self.compensators.values(system).items():
            row |= flat_numbers(f"compensator {name}", values)
        for detector, found in result.metrics.items():
            for name, values in found.items():
                row |= flat_numbers(f"{detector}.{name}", values)
        return row | ({"passes": int(all(item.is_met(result, system) for item in self.limits))} if self.limits else {})

    def ranking(self, system: System, errors: dict[str, Any]) -> Sensitivities | None:
        if not (errors and self.criterion):
            return None
        with without_warnings():
            return ranked(system, self.criterion, read_spreads(system, errors), self.compensators)


def _yields(rows: list[Row], axes: list[str], draws: int) -> list[Row]:
    """A draw that cannot be run does not pass. The interval is Wilson's."""
    found = []
    for first in range(0, len(rows), draws):
        passed = sum(row.get("passes", 0) for row in rows[first : first + draws])
        low, high = scipy.stats.binomtest(passed, draws).proportion_ci(method="wilson")
        counts = {"passed": passed, "draws": draws, "yield": passed / draws, "low": float(low), "high": float(high)}
        found.append({name: rows[first][name] for name in axes} | counts)
    return found


def yield_table(yields: list[Row]) -> TextTable:
    """Return the yields in words."""
    axes = list(yields[0])[:-5]
    rows: list[Sequence[str]] = [
        (
            *(str(row[name]) for name in axes),
            f"{row['passed']} of {row['draws']}",
            f"{100 * row['yield']:.3g} %",
            f"{100 * row['low']:.3g} to {100 * row['high']:.3g} %",
        )
        for row in yields
    ]
    return (*axes, "draws that pass", "yield", "its 95 % interval"), rows


def _write(job: Job, system: System, found: Sweep, axes: list[str], is_random: bool, folder: Path) -> None:
    from optisys.reporting.history_page import sensitivity_section, sweep_sections
    from optisys.reporting.page import Section, write_page  # matplotlib, which a refusal need not wait for

    sections = sweep_sections(found.rows, axes, is_random)
    with staged(folder) as stage:
        write_csv(found.rows, stage / "sweep.csv")
        for picture in sections[0].pictures[:1]:
            (stage / "sweep.png").write_bytes(picture.content)
        if found.sensitivities:
            write_csv(found.sensitivities.rows, stage / "sensitivities.csv")
            sections.insert(0, sensitivity_section(found.sensitivities))
        if found.yields:
            write_csv(found.yields, stage / "yield.csv")
            sections.insert(
                0, Section("Yield", "A draw that cannot be run does not pass.", table=yield_table(found.yields))
            )
        facts = [f"{len(found.rows)} points", *job.settings]
        write_page(stage / "report.html", job.title, system, facts, found.warnings, sections)


def _run(job: Job, points: list[Scenario], ranks: Ranks, judge: _Judge) -> Iterator[Row]:
    loaded: dict[str, System] = {}

    def row_of(point: Scenario) -> Row:
        """Load each point of the grid once, for all its draws."""
        key = repr([id(value) for value in point.overrides.values()])
        with torch.no_grad():
            if key not in loaded:
                loaded.clear()
                loaded[key] = job.load(point.overrides)
            built = Scenario(offsets=point.offsets).apply(loaded[key])
        return judge.row(built)

    for start in range(0, len(points), ranks.count):
        mine = points[start + ranks.rank : start + ranks.rank + 1]
        for rows in ranks.gather([_point(row_of, point, job.strict) for point in mine]):
            yield from rows


def _point(row_of: Callable[[Scenario], Row], point: Scenario, strict: bool) -> Row:
    """Return a point's values and metrics. What it warns of, or why it cannot run, is its `note`."""
    row: Row = {_heading(name): _cell(value) for name, value in point.overrides.items()}
    for name, offset in point.offsets.items():
        row |= flat_numbers(f"offset of {name}", offset)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error" if strict else "always", SamplingWarning)
        try:
            row |= row_of(point)
        except OptisysError as error:
            if strict:
                raise
            return row | {"note": str(error)}
    return row | {"note": " ".join(dict.fromkeys(str(warning.message) for warning in caught))}


def require_count(count: int) -> None:
    """Refuse a sweep with no points, or with too many."""
    if not 1 <= count <= SWEEP_POINTS:
        raise ResourceError(f"a sweep of {count} points is outside the limits of 1 to {SWEEP_POINTS}")


def _heading(name: str) -> str:
    """Return a parameter's column, apart from the table's own two."""
    return f"${name}" if name in ("point", "note") else name


def _cell(value: Any) -> Any:
    is_number = isinstance(value, Measure) or (isinstance(value, str) and is_measure(value))
    return as_measure(value, "").value if is_number else value if isinstance(value, int | float) else str(value)
