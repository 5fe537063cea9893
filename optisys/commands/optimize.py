"""`optisys optimize`."""

import sys
from pathlib import Path

from optisys.commands.job import Job, find_device
from optisys.commands.run import detector_files, run_for_report, write_all
from optisys.commands.terminal import notice, progress_bar, say, show_table
from optisys.data.atomic import staged
from optisys.documents.writer import require_savable, write_system
from optisys.files.results import write_csv
from optisys.optimization.problem import read_problem
from optisys.optimization.session import Session
from optisys.reporting.history_page import change_table, detector_pictures, optimization_sections
from optisys.runtime.errors import OptisysError
from optisys.runtime.ranks import joined

CHECKPOINT = "checkpoint.pt"


def optimize(job: Job, resume: bool, steps: int | None) -> None:
    """Optimise a system by its file's block, and write the best design with its history and report."""
    folder = job.folder()
    with joined(find_device(job.device)) as ranks, job.watching():
        system = job.load()
        job.protect_inputs(system, ["system.yaml", "history.csv", *detector_files(system)])
        require_savable(system)
        session = Session(read_problem(system, {} if steps is None else {"steps": steps}), ranks, folder / CHECKPOINT)
        takes_part = ranks.is_first or session.tile_ranks.count > 1
        with system._shared_among(session.tile_ranks):
            before = detector_pictures(run_for_report(job, system).result) if takes_part else {}
            failure = _run(session, resume, folder)
            report = run_for_report(job, system) if takes_part else None
        if report is None or not ranks.is_first:
            return
        descent = session.descent
        report.sections = optimization_sections(descent, before, detector_pictures(report.result))
        with staged(folder) as stage:
            write_system(system, stage / "system.yaml")
            write_csv(descent.history, stage / "history.csv")
            write_all(report, stage)
    show_table(*change_table(descent))
    say(f"Wrote {folder / 'system.yaml'} and {folder / 'report.html'}")
    if failure:
        raise failure


def _run(session: Session, resume: bool, folder: Path) -> OptisysError | None:
    """Take the steps under a progress bar. An error on the way is returned, so that the best design is written."""
    with progress_bar(session.ranks.is_first) as bar:
        task = bar.add_task("finding the scales", total=session.problem.steps)

        def show(row: dict[str, float]) -> None:
            text = _live_metrics(row, [objective.name for objective in session.problem.objectives])
            bar.update(task, completed=row["step"], description=text)
            if bar.disable and session.ranks.is_first and row["step"] % max(session.problem.steps // 20, 1) == 0:
                notice(f"step {row['step']}/{session.problem.steps}  {text}")

        try:
            session.run(resume, show)
        except OptisysError as error:
            if not session.descent.history:
                raise
            return error
        except KeyboardInterrupt:
            notice(f"Stopped. Add --resume to go on from {folder / CHECKPOINT}")
            sys.exit(1)
    return None


def _live_metrics(row: dict[str, float], objectives: list[str]) -> str:
    parts = [f"loss {row['loss']:.5g}"]
    for name in dict.fromkeys(objectives):
        values = [value for key, value in row.items() if key == name or key.startswith(f"{name} (")]
        ends = dict.fromkeys(f"{end:.4g}" for end in (min(values), max(values)))
        parts.append(f"{name.split('.')[-1]} {'…'.join(ends)}")
    return "  ".join(parts)
