"""`optisys sweep`: a system's metrics over a grid of values, over seeded tolerances, or both."""

from typing import Any

import numpy as np

from optisys.arguments.expressions import as_measure
from optisys.arguments.quantities import to_count
from optisys.commands.job import Job, read_value, split_setting
from optisys.commands.sweep_points import Request, require_count, run_sweep, yield_table
from optisys.commands.terminal import notice, say, show_table
from optisys.runtime.errors import ArgumentError
from optisys.runtime.units import Measure, is_measure


def sweep(
    job: Job,
    vary: list[str],
    tolerances: list[str],
    samples: int,
    seed: int,
    resume: bool,
    compensators: list[str],
    require: list[str],
    metric: str | None,
) -> None:
    """Run every point, keeping each in a journal as it ends, and write `sweep.csv` and a report."""
    folder = job.folder()
    axes = {name: _values(text, name) for name, text in _by_name(vary, "--vary").items()}
    errors = {name: read_value(text, name) for name, text in _by_name(tolerances, "--tolerance").items()}
    request = Request(axes, errors, samples, seed, compensators, require, metric, None, [vary, tolerances])
    if (found := run_sweep(job, request, folder, resume)) is None:
        return
    if found.sensitivities:
        show_table(*found.sensitivities._table())
        say(found.sensitivities._summary())
    if found.yields:
        show_table(*yield_table(found.yields))
    for note in found.warnings:
        notice(f"Warning: {note}")
    say(f"Wrote {folder / 'sweep.csv'} and {folder / 'report.html'}")


def _by_name(settings: list[str], flag: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for name, text in (split_setting(setting, flag) for setting in settings):
        if name in texts:
            raise ArgumentError(f"{flag} names '{name}' twice. Give all its values in one")
        texts[name] = text
    return texts


def _values(text: str, name: str) -> list[Any]:
    """Read `start:stop:count`, or values with commas between them."""
    parts = text.split(":")
    if len(parts) != 3 or not all(map(is_measure, parts)):
        return list(read_value(f"[{text}]", name))
    if not parts[2].strip().isdecimal():
        raise ArgumentError(f"--vary {name}: a range is start:stop:count, but '{parts[2]}' is no count of points")
    (start, stop), count = (as_measure(part, name) for part in parts[:2]), to_count(parts[2])
    require_count(count)
    if start.dimension != stop.dimension and start.value and stop.value:
        raise ArgumentError(f"the range of '{name}' goes from {start.kind} to {stop.kind}. Give both ends a unit")
    dimension = start.dimension or stop.dimension
    steps = [float(f"{value:.15g}") for value in np.linspace(start.value, stop.value, count)]
    return [Measure(value, dimension) if dimension else value for value in steps]
