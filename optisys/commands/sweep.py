"""`optisys sweep`: a system's metrics over a grid of values, over seeded tolerances, or both."""

import hashlib
import itertools
import json
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from optisys.arguments.expressions import as_measure
from optisys.arguments.quantities import to_count
from optisys.commands.job import Job, find_device, read_value, split_setting
from optisys.commands.terminal import notice, progress_bar, say
from optisys.data.atomic import staged, write_error
from optisys.files.results import flat_numbers, write_csv
from optisys.files.system import System
from optisys.optimization.scenarios import Scenario, draw_offsets
from optisys.runtime.errors import ArgumentError, OptisysError, ResourceError, SamplingWarning
from optisys.runtime.limits import SWEEP_POINTS
from optisys.runtime.ranks import Ranks, joined
from optisys.runtime.units import Measure, is_measure

Row = dict[str, Any]

JOURNAL = "sweep.jsonl"
JOURNAL_VERSION = 1


def sweep(job: Job, vary: list[str], tolerances: list[str], samples: int, seed: int, resume: bool) -> None:
    """Run every point, keeping each in a journal as it ends, and write `sweep.csv` and a report."""
    folder = job.folder()
    axes = {name: _values(text, name) for name, text in _by_name(vary, "--vary").items()}
    errors = {name: read_value(text, name) for name, text in _by_name(tolerances, "--tolerance").items()}
    if not (axes or errors):
        raise ArgumentError("there is nothing to sweep. Give --vary f=4mm:6mm:5, or --tolerance lens.center=2um")
    count = math.prod(map(len, axes.values())) * (samples if errors else 1)
    _require_count(count)
    with joined(find_device(job.device)) as ranks:
        system = job.load()
        offsets = draw_offsets(system, errors, samples, seed, paired=False) if errors else [{}]
        points = [
            Scenario(0, dict(zip(axes, values, strict=True)), offset)
            for values in itertools.product(*axes.values())
            for offset in offsets
        ]
        job.load(points[0].overrides)  # a wrong address is refused before anything is written
        job.protect_inputs(system, ["sweep.csv", "sweep.png"])
        plan = [vary, tolerances, count, seed]
        header = {"format": JOURNAL_VERSION, "system": _fingerprint(job, system), "sweep": plan}
        rows = ranks.from_first(_journal_rows(folder / JOURNAL, header, resume) if ranks.is_first else [])
        with progress_bar(ranks.is_first) as bar:
            task = bar.add_task("points", total=count, completed=len(rows))
            for row in _run(job, points[len(rows) :], ranks):
                rows.append({"point": len(rows)} | row)
                bar.advance(task)
                if ranks.is_first:
                    _record(folder / JOURNAL, rows[-1])
    if ranks.is_first:
        _write(job, system, rows, list(map(_heading, axes)), bool(errors), folder)


def _by_name(settings: list[str], flag: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for name, text in (split_setting(setting, flag) for setting in settings):
        if name in texts:
            raise ArgumentError(f"{flag} names '{name}' twice. Give all its values in one")
        texts[name] = text
    return texts


def _fingerprint(job: Job, system: System) -> str:
    """Return a hash of the files and the settings that a system was loaded from, whatever their line ends."""
    digest = hashlib.sha256(json.dumps([job.settings, job.dtype]).encode())
    for path in system._provenance.inputs:
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _heading(name: str) -> str:
    """Return a parameter's column, apart from the table's own two."""
    return f"${name}" if name in ("point", "note") else name


def _write(job: Job, system: System, rows: list[Row], axes: list[str], is_random: bool, folder: Path) -> None:
    notes = [f"point {row['point']}: {row['note']}" for row in rows if row.get("note")]
    notes = notes[:5] + [f"{len(notes) - 5} more points have a note in sweep.csv."] * (len(notes) > 5)
    from optisys.report.page import write_page  # matplotlib, which a refusal need not wait for
    from optisys.report.progress import sweep_sections

    sections = sweep_sections(rows, axes, is_random)
    with staged(folder) as stage:
        write_csv(rows, stage / "sweep.csv")
        for picture in sections[0].pictures[:1]:
            (stage / "sweep.png").write_bytes(picture.content)
        write_page(stage / "report.html", job.title, system, [f"{len(rows)} points", *job.settings], notes, sections)
    for note in notes:
        notice(f"Warning: {note}")
    say(f"Wrote {folder / 'sweep.csv'} and {folder / 'report.html'}")


def _values(text: str, name: str) -> list[Any]:
    """Read `start:stop:count`, or values with commas between them."""
    parts = text.split(":")
    if len(parts) != 3 or not all(map(is_measure, parts)):
        return list(read_value(f"[{text}]", name))
    if not parts[2].strip().isdecimal():
        raise ArgumentError(f"--vary {name}: a range is start:stop:count, but '{parts[2]}' is no count of points")
    (start, stop), count = (as_measure(part, name) for part in parts[:2]), to_count(parts[2])
    _require_count(count)
    if start.dimension != stop.dimension and start.value and stop.value:
        raise ArgumentError(f"the range of '{name}' goes from {start.kind} to {stop.kind}. Give both ends a unit")
    dimension = start.dimension or stop.dimension
    steps = [float(f"{value:.15g}") for value in np.linspace(start.value, stop.value, count)]
    return [Measure(value, dimension) if dimension else value for value in steps]


def _require_count(count: int) -> None:
    if not 1 <= count <= SWEEP_POINTS:
        raise ResourceError(f"a sweep of {count} points is outside the limits of 1 to {SWEEP_POINTS}")


def _journal_rows(path: Path, header: Row, resume: bool) -> list[Row]:
    """Return the points that are done, and leave the journal ready for more. A last line that was cut is dropped."""
    entries = []
    for line in path.read_text(encoding="utf-8", errors="replace").splitlines() if path.exists() else []:
        try:
            entries.append(json.loads(line))
        except ValueError:
            break
    if resume and entries and entries[0] != header:
        raise ArgumentError(f"'{path}' is of another system or sweep. Undo the change, or use another folder")
    planned = entries[0].get("sweep", [0] * 4)[2] if entries and isinstance(entries[0], dict) else 0
    if not resume and 1 < len(entries) <= planned:
        raise ArgumentError(f"'{path}' holds an unfinished sweep. Go on with --resume, or delete it")
    rows = entries[1:] if resume else []
    with staged(path.parent) as stage:
        (stage / path.name).write_text("".join(json.dumps(entry) + "\n" for entry in (header, *rows)), encoding="utf-8")
    return rows


def _record(path: Path, row: Row) -> None:
    try:
        with path.open("a", encoding="utf-8") as journal:
            journal.write(json.dumps(row) + "\n")
    except OSError as error:
        raise OptisysError(
            f"{write_error(path.parent, error)}. Then --resume goes on from point {row['point']}"
        ) from None


def _run(job: Job, points: list[Scenario], ranks: Ranks) -> Iterator[Row]:
    loaded: dict[str, System] = {}

    def system_of(point: Scenario) -> System:
        """Load each point of the grid once, for all its draws."""
        key = repr(point.overrides)
        if key not in loaded:
            loaded.clear()
            loaded[key] = job.load(point.overrides)
        return Scenario(offsets=point.offsets).apply(loaded[key])

    for start in range(0, len(points), ranks.count):
        mine = points[start + ranks.rank : start + ranks.rank + 1]
        for rows in ranks.gather([_point(system_of, point, job.strict) for point in mine]):
            yield from rows


def _point(system_of: Callable[[Scenario], System], point: Scenario, strict: bool) -> Row:
    """Return a point's values and metrics. What it warns of, or why it cannot run, is its `note`."""
    row: Row = {_heading(name): _cell(value) for name, value in point.overrides.items()}
    for name, offset in point.offsets.items():
        row |= flat_numbers(f"offset of {name}", offset)
    with warnings.catch_warnings(record=True) as caught, torch.no_grad():
        warnings.simplefilter("error" if strict else "always", SamplingWarning)
        try:
            metrics = system_of(point)().metrics
        except OptisysError as error:
            if strict:
                raise
            return row | {"note": str(error)}
    for detector, found in metrics.items():
        for name, values in found.items():
            row |= flat_numbers(f"{detector}.{name}", values)
    return row | {"note": " ".join(dict.fromkeys(str(warning.message) for warning in caught))}


def _cell(value: Any) -> Any:
    is_number = isinstance(value, Measure) or (isinstance(value, str) and is_measure(value))
    return as_measure(value, "").value if is_number else value if isinstance(value, int | float) else str(value)
