"""`optisys run`."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import torch

from optisys.commands.job import Job
from optisys.commands.terminal import progress_bar, say, show_table
from optisys.contracts.element import Sensor
from optisys.contracts.trace import Trace, recording, warn
from optisys.data.atomic import staged
from optisys.execution.evaluation import stages_of
from optisys.execution.result import Result
from optisys.files.results import file_stems, write_results
from optisys.graph.system import System
from optisys.report.wording import crossing_table, metric_rows

if TYPE_CHECKING:  # the pages load matplotlib, which a refusal need not wait for
    from optisys.report.page import Report

_ESTIMATE_SLACK = 3  # a few points estimate an error only roughly


def run(job: Job, verify: bool) -> None:
    """Run a system, and write its results whole or not at all."""
    folder = job.folder()
    with job.watching(), progress_bar() as bar:
        task = bar.add_task("loading", total=None)
        system = job.load()
        job.protect_inputs(system, detector_files(system))
        bar.update(task, total=len(system.graph) + len(system.edges) + 1)
        report = run_traced(
            job, system, verify, lambda place: bar.update(task, description=place, advance=", " not in place)
        )
        bar.update(task, description="writing the report")
        with staged(folder) as stage:
            write_all(report, stage)
    show_table(("detector", "metric", "value"), metric_rows(report.result.metrics))
    if verify:
        show_table(*crossing_table(report.trace.crossings))
    say(f"Wrote {folder / 'report.html'}")


def run_traced(
    job: Job, system: System, verify: bool = False, entered: Callable[[str], None] | None = None
) -> "Report":
    """Run a system, and return all that a report needs."""
    trace, start = Trace(verify=verify, entered=entered), time.perf_counter()
    with torch.no_grad(), recording(trace):
        result: Result = system()
    for step in trace.crossings:
        expected, measured = step.estimate.error, step.measured_error
        if expected and measured and measured > _ESTIMATE_SLACK * max(expected, 1e-9):
            warn(
                f"{step.place}: the measured error {measured:.1g} is past the expected {expected:.1g}. Refine the grids"
            )
    seconds = time.perf_counter() - start
    from optisys.report.page import Report

    return Report(job.title, system, result, trace, job.settings, job.warnings, seconds)


def detector_files(system: System) -> list[str]:
    """Return the files that `write_all` names after the detectors."""
    detectors = [name for stage in stages_of(system) for name in stage if isinstance(system[name], Sensor)]
    return [f"{stem}.{suffix}" for stem in file_stems(detectors).values() for suffix in ("npz", "png")]


def write_all(report: "Report", folder: Path) -> None:
    """Write the fields, the metrics, the pictures and the page."""
    from optisys.report.page import write_report

    write_results(report.result, report.trace, report.settings, report.warnings, folder)
    write_report(report, folder)
