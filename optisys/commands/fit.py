"""`optisys fit`."""

import sys
from pathlib import Path

from optisys.calibration.fitting import Fit, run_fit
from optisys.calibration.study import read_study
from optisys.commands.job import Job
from optisys.commands.terminal import notice, progress_bar, say, show_table
from optisys.data.atomic import staged
from optisys.documents.writer import require_savable, write_system
from optisys.files.results import write_csv

CHECKPOINT = "fit.pt"
OUTPUTS = "system.yaml", "values.csv", "covariance.csv", "history.csv"


def fit(job: Job, resume: bool, steps: int | None) -> None:
    """Fit a system by its file's block, and write it with its error bars and its report."""
    folder = job.folder()
    with job.watching(), progress_bar() as bar:
        system = job.load()
        job.protect_inputs(system, OUTPUTS)
        study, task = read_study(system, {"steps": steps}), bar.add_task("finding the scales", total=None)
        require_savable(system)

        def show(row: dict[str, float]) -> None:
            bar.update(task, completed=row["step"], description=f"χ² {row['loss']:.6g}")
            if bar.disable and (row["step"] < 20 or row["step"] % 10 == 0):
                notice(f"step {row['step']}  χ² {row['loss']:.6g}")

        try:
            found = run_fit(study, folder / CHECKPOINT, resume, show)
        except KeyboardInterrupt:
            notice(f"Stopped. Add --resume to go on from {folder / CHECKPOINT}")
            sys.exit(1)
    with staged(folder) as stage:
        write_system(system, stage / "system.yaml")
        write_fit(job, found, stage)
    show_table(*found._table())
    say(f"The reduced χ² is {found.reduced_chi_squared:.4g}.")
    say(f"Wrote {folder / 'system.yaml'} and {folder / 'report.html'}")


def write_fit(job: Job, found: Fit, folder: Path) -> None:
    """Write the values with their errors, the covariance, the history and the page."""
    from optisys.reporting.fit_page import fit_sections  # matplotlib, which a refusal need not wait for
    from optisys.reporting.page import write_page

    write_csv(found._rows(), folder / "values.csv")
    write_csv(found.history, folder / "history.csv")
    if found.names:
        rows = zip(found.names, found.covariance.tolist(), strict=True)
        write_csv(
            [{"": name} | dict(zip(found.names, row, strict=True)) for name, row in rows], folder / "covariance.csv"
        )
    facts = [f"reduced χ² {found.reduced_chi_squared:.4g}", f"{len(found.history) - 1} steps", *job.settings]
    doubts = list(dict.fromkeys([*found.warnings, *job.warnings]))
    write_page(folder / "report.html", job.title, found.system, facts, doubts, fit_sections(found))
