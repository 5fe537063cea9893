"""`optisys check`."""

import torch

from optisys.arguments.signatures import fold_keys
from optisys.commands.job import Job
from optisys.commands.terminal import say, show_table
from optisys.contracts.trace import Trace, recording
from optisys.execution.evaluation import field_memory, stages_of
from optisys.optimization.problem import read_problem
from optisys.report.wording import crossing_table, node_table
from optisys.runtime.memory import require_memory
from optisys.runtime.units import format_si


def check(job: Job) -> None:
    """Plan a run without any light, and show what it would do."""
    trace = Trace(dry=True)
    with job.watching(), torch.no_grad():
        system = job.load()
        require_memory(field_memory(system), system.device, "this system")
        with recording(trace):
            system()
        block = system._provenance.optimize
        if isinstance(block, dict) and {"variables", "objectives"} <= fold_keys(block).keys():
            read_problem(system, {}).check_names()
    show_table(*crossing_table(trace.crossings))
    show_table(*node_table(system, trace))
    for stage in stages_of(system):
        if len(stage) > 1:
            say(f"The nodes {', '.join(stage)} form a loop, which is solved for its steady state.")
    memory = field_memory(system) + max((step.estimate.memory or 0 for step in trace.crossings), default=0)
    require_memory(memory, system.device, "this system")
    warnings = {0: "no warnings", 1: "1 warning"}.get(len(job.warnings), f"{len(job.warnings)} warnings")
    say(f"{job.name} is valid, with {warnings}. A run needs about {format_si(memory, 'B', 2)}.")
    say("Losses past a window depend on the light, so only a run shows them.")
