"""`optisys check`."""

import time

import torch

from optisys.arguments.signatures import fold_keys
from optisys.calibration.study import read_study
from optisys.commands.job import Job
from optisys.commands.terminal import say
from optisys.execution.runner import require_room
from optisys.files.system import System
from optisys.optimization.problem import read_problem
from optisys.planning.plan import Plan
from optisys.runtime.errors import OptisysError
from optisys.runtime.places import warn
from optisys.runtime.units import format_si


def check(job: Job) -> None:
    """Plan a run, and show the plan."""
    with job.watching(), torch.no_grad():
        system = job.load()
        start = time.perf_counter()
        require_room(system._planned()[1], system.device)
        plan = _plan_of(system)
        seconds = time.perf_counter() - start
        for step in plan.steps:
            for warning in step.warnings:
                warn(f"{step.place}: {warning}")
        block = system._provenance.optimize
        if isinstance(block, dict) and {"variables", "objectives"} <= fold_keys(block).keys():
            read_problem(system, {}).check_names()
        if system._provenance.fit:
            read_study(system, {})
    warnings = {0: "no warnings", 1: "1 warning"}.get(len(job.warnings), f"{len(job.warnings)} warnings")
    say(f"{plan}\nPlanning took {format_si(seconds, 's', 2)}, which a first run takes too.")
    say(f"{job.name} is valid, with {warnings}.")
    if plan.tolerance is None:
        say("The power that misses a window depends on the light, so only a run shows it.")


def _plan_of(system: System) -> Plan:
    """A refusal may only be the plan's, if a plug-in changes the light's grid or kind unannounced. A run tells."""
    try:
        return system.plan()
    except OptisysError:
        if all(type(module).__module__.startswith(("optisys.", "torch.")) for module in system.modules()):
            raise
    system()
    return system.plan()
