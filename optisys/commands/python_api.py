"""What the commands do, from Python."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optisys.arguments.quantities import Count, Seed
from optisys.arguments.signatures import checked
from optisys.calibration.fitting import Fit
from optisys.commands.export import write_devices
from optisys.commands.fit import OUTPUTS, write_fit
from optisys.commands.job import Job
from optisys.commands.run import detector_files, run_for_report, write_all
from optisys.commands.sweep_points import Request, Sweep, run_sweep
from optisys.data.atomic import staged
from optisys.files.system import System
from optisys.graph.provenance import PYTHON
from optisys.optimization.problem import listed
from optisys.runtime.errors import ArgumentError, brief
from optisys.runtime.places import warn, withheld_warnings


@checked
def sweep(
    system: Any,
    vary: Any = None,
    tolerances: Any = None,
    samples: Count = 50,
    seed: Seed = 0,
    *,
    require: Any = (),
    compensators: Any = (),
    metric: str | None = None,
    objectives: Any = None,
    output: Any = None,
    resume: bool = False,
) -> Sweep:
    """Run a system over a grid of values, over seeded tolerances, or both, as `optisys sweep` does.

    Args:
        system: a `System`, which is not changed, or a file's path. For each point of the grid a file is loaded anew,
            so that `wgs` with `through` designs again. A `System` may have kept only that design's result.
        vary: by address, a list of values.
        tolerances: by address, the standard deviation of a normal error.
        samples: the draws of the tolerances at each point of the grid.
        seed: of the draws.
        require: limits such as `"fiber.coupling > 0.8"`. The fraction of the draws that meet them all is the yield.
        compensators: variables, as for `optimize`, that are adjusted again at each point.
        metric: by which the tolerances are ranked, and for which the compensators are adjusted. By default it is the
            first requirement's, or else the last detector's coupling, Strehl ratio, uniformity or peak.
        objectives: for the compensators, in place of that metric.
        output: a folder for the tables, the journal and the report. With none, nothing is written.
        resume: go on from the journal in that folder.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm")).add("screen", el.Detector())
        >>> found = osy.sweep(system.connect("laser", "screen"), {"laser.power": ["1 W", "2 W"]})
        >>> print([round(row["screen.power"], 3) for row in found.rows])
        [1.0, 2.0]
    """
    if not all(isinstance(item, Mapping | None) for item in (vary, tolerances)) or not (vary or tolerances):
        raise ArgumentError(
            "give vary, such as {'f': ['4 mm', '5 mm']}, or tolerances, such as {'lens.center': '2 um'}"
        )
    if resume and output is None:
        raise ArgumentError("resume needs the folder of the earlier sweep. Give it as output")
    axes = {name: item.tolist() if getattr(item, "ndim", 0) == 1 else item for name, item in (vary or {}).items()}
    axes = {name: list(item) if isinstance(item, range) else listed(item) for name, item in axes.items()}
    written, job = [repr(axes), repr(tolerances)], _job(system, output)
    request = Request(
        axes, dict(tolerances or {}), samples, seed, compensators, listed(require), metric, objectives, written
    )
    found = run_sweep(job, request, None if output is None else job.folder(), resume) or Sweep([], None, [], [])
    for note in found.warnings:
        warn(note)
    return found


def export(system: System | str | Path, output: str | Path, formats: Any = (), nodes: Any = ()) -> list[Path]:
    """Write the files for making or driving the devices, as `optisys export` does, and return their paths.

    Args:
        system: a `System`, or a file's path.
        output: the folder.
        formats: `gds`, `png`, `bmp`, or `hdf5` for the results. By default each device has its usual one.
        nodes: by default every device.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("0.1 mm")).add("slm", el.SLM("8 um", 64))
        >>> print([path.name for path in osy.export(system.connect("laser", "slm"), "lab")])
        ['slm.png']
    """
    return write_devices(_job(system, output), list(map(str, listed(formats))), listed(nodes))


def report(subject: System | Fit | str | Path, output: str | Path, verify: bool = False) -> Path:
    """Write a system's results and report, as `optisys run` does, or those of a fit. Returns the page's path.

    Args:
        subject: a `System`, a file's path, or the result of `fit`.
        output: the folder.
        verify: measure each error against an independent sum, or a finer plan.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm")).add("screen", el.Detector())
        >>> print(osy.report(system.connect("laser", "screen"), "beam").name)
        report.html
    """
    job = _job(subject.system if isinstance(subject, Fit) else subject, output)
    folder, system = job.folder(), job.load()
    job.protect_inputs(system, OUTPUTS[1:] if isinstance(subject, Fit) else detector_files(system))
    if isinstance(subject, Fit):
        with staged(folder) as stage:
            write_fit(job, subject, stage)
        return folder / "report.html"
    with withheld_warnings() as caught:
        found = run_for_report(job, system, verify)
    job.warnings += dict.fromkeys(str(item.message) for item in caught)
    with staged(folder) as stage:
        write_all(found, stage)
    for item in caught:
        warnings.warn(item.message, stacklevel=2)
    return folder / "report.html"


def _job(system: Any, output: Any) -> Job:
    if not isinstance(system, System | str | Path) or not isinstance(output, str | Path | None):
        got = brief(output if isinstance(system, System | str | Path) else system)
        raise ArgumentError(f"expected a System or a file's path, and a folder's path, but got {got}")
    folder = None if output is None else Path(output)
    if not isinstance(system, System):
        return Job(str(system), folder, [], "cpu", None, False)
    name = system._provenance.origin.name
    return Job("system" if name == PYTHON else name, folder, [], str(system.device), None, False, given=system)
