"""`optisys run`."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import torch

from optisys.commands.job import Job, find_device
from optisys.commands.terminal import progress_bar, say, show_table
from optisys.data.atomic import staged
from optisys.execution.run import Observer
from optisys.files.results import file_stems, write_results
from optisys.files.system import System
from optisys.planning.plan import edge_table, tolerance_remarks
from optisys.reporting.metric_text import metric_rows
from optisys.runtime.places import warn
from optisys.runtime.ranks import joined
from optisys.sampling.grid_selection import measured_errors

if TYPE_CHECKING:  # the pages load matplotlib, which a refusal need not wait for
    from optisys.reporting.page import Report

_ESTIMATE_SLACK = 3  # a few points estimate an error only roughly


def run(job: Job, verify: bool) -> None:
    """Run a system, and write its results whole or not at all. The ranks of `torchrun` share its wide devices."""
    folder = job.folder()
    with joined(find_device(job.device)) as ranks, job.watching(), progress_bar(ranks.is_first) as bar:
        task = bar.add_task("loading", total=None)
        system = job.load()
        job.protect_inputs(system, detector_files(system))
        with system._shared_among(ranks):
            with torch.no_grad():
                plan = system._planned()[1]
            bar.update(task, total=None if plan.chunk else len(plan.steps) + 1)
            report = run_for_report(job, system, verify, lambda place: bar.update(task, description=place, advance=1))
        if not ranks.is_first:
            return
        bar.update(task, description="writing the report")
        with staged(folder) as stage:
            write_all(report, stage)
    show_table(("detector", "metric", "value"), metric_rows(report.result.metrics))
    if verify:
        show_table(*edge_table(report.plan, report.measured))
        if report.plan.tolerance:
            say(" ".join(tolerance_remarks(report.plan, report.measured)))
    say(f"Wrote {folder / 'report.html'}")


class _Watcher(Observer):
    """Follows a run, and measures each edge's error if it is to `verify`."""

    def __init__(self, verify: bool, entered: Callable[[str], None] | None) -> None:
        self.verify, self.tell = verify, entered
        self.measured: dict[str, float] = {}

    def entered(self, place: str) -> None:
        if self.tell is not None:
            self.tell(place)

    def crossed(self, name: str, measure_error: Callable[[], float | None]) -> None:
        if self.verify and (error := measure_error()) is not None:
            self.measured[name] = max(error, self.measured.get(name, 0.0))


def run_for_report(
    job: Job, system: System, verify: bool = False, entered: Callable[[str], None] | None = None
) -> "Report":
    """Run a system, and return all that a report needs."""
    watcher, start = _Watcher(verify, entered), time.perf_counter()
    with torch.no_grad():
        result, plan = system._run(observer=watcher), system.plan()
    for step in plan.steps:
        measured = watcher.measured.get(step.name)
        if step.distance and step.error and measured and measured > _ESTIMATE_SLACK * max(step.error, 1e-9):
            warn(
                f"{step.place}: the measured error {measured:.1g} is past the expected {step.error:.1g}. "
                "Refine the grids"
            )
    seconds = time.perf_counter() - start
    if verify and plan.tolerance:
        watcher.measured |= _detectors_errors(system, plan.tolerance)
    from optisys.reporting.page import Report

    return Report(job.title, system, result, plan, watcher.measured, job.settings, job.warnings, seconds)


def _detectors_errors(system: System, tolerance: float) -> dict[str, float]:
    with torch.no_grad():
        sampling = system._planned()[0].sampling
    errors = measured_errors(*system._bench(), sampling) if sampling else system._imaging.errors(*system._gathered())
    for name, error in errors.items():
        if error > tolerance and not (sampling and name in sampling.warnings):
            warn(
                f"node '{name}': the measured error {error:.1g} is past the tolerance {tolerance:g}. Ask for a smaller "
                "tolerance"
            )
    return errors


def detector_files(system: System) -> list[str]:
    """Return the files that `write_all` names after the detectors."""
    return [f"{stem}.{suffix}" for stem in file_stems(system._detectors()).values() for suffix in ("npz", "png")]


def write_all(report: "Report", folder: Path) -> None:
    """Write the fields, the metrics, the pictures and the page."""
    from optisys.reporting.page import write_report

    write_results(report.result, report.plan, report.measured, report.settings, report.warnings, folder)
    write_report(report, folder)
