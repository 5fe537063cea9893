"""`optimize`: a run from its start or its checkpoint to the best design, in place."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from torch import Tensor

from optisys.execution.result import Result
from optisys.files.system import System
from optisys.numerics.tensors import span
from optisys.optimization.checkpoint import state_to_resume, write_checkpoint
from optisys.optimization.descent import Descent
from optisys.optimization.loss import Loss
from optisys.optimization.problem import Problem, read_problem
from optisys.optimization.scales import find_scales
from optisys.optimization.variables import restorer
from optisys.runtime.errors import ArgumentError, NumericalError, OptisysError, brief
from optisys.runtime.places import warn, without_warnings
from optisys.runtime.progress import Heartbeat, announce
from optisys.runtime.ranks import ALONE, Ranks
from optisys.sampling.planes import has_tiles

History = list[dict[str, float]]

_CHECKPOINT_FRACTION = 0.1  # of the run's time, at most


def optimize(
    system: System,
    loss: Callable[[Result], Tensor] | None = None,
    steps: int | None = None,
    *,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    on_step: Callable[[dict[str, float]], None] | None = None,
    distributed: bool = False,
    **block: Any,
) -> History:
    """Optimise a system in place, and return the history: a row for each step. The system keeps the best design.

    Args:
        system: its variables are its trainable `Parameter`s, unless `variables` names others.
        loss: a function of the result to minimise. Without one, the objectives are those of the file's block.
        steps: by default the block's, or 100. L-BFGS stops sooner if it converges.
        checkpoint: a file that keeps the run's state, written atomically.
        resume: go on from `checkpoint`, if it exists.
        on_step: called with each new row of the history.
        distributed: share the scenarios, or the tiles of wide devices, among the ranks of the default process group.
        block: any key of an `optimize` block: `variables`, `objectives`, `scenarios`, `robustness`, `method`,
            `learning_rate`, `combine`.

    Example:
        A Gaussian beam is brightest short of a lens's focal plane, at f / (1 + (λf / πw²)²).

        >>> system = osy.System("500 nm").add("laser", el.Gaussian("0.2 mm")).add("lens", el.ThinLens("100 mm"))
        >>> system = system.add("screen", el.Detector("1 mm")).connect("laser", "lens")
        >>> system = system.connect("lens", "screen", "100 mm", name="gap")
        >>> history = osy.optimize(system, variables=["gap.distance"], objectives=[{"maximize": "screen.peak"}])
        >>> print(f"{system['gap'].distance * 1e3:.0f} mm")
        86 mm
    """
    if not isinstance(system, System):
        raise ArgumentError(f"optimize needs a System, but got {brief(system)}. Use load(name) for a file")
    if loss is not None:
        block["objectives"] = [loss, *block.get("objectives", ())]
    problem = read_problem(system, block | ({} if steps is None else {"steps": steps}))
    session = Session(problem, Ranks.of_group() if distributed else Ranks(), Path(checkpoint) if checkpoint else None)
    session.run(resume, on_step)
    return session.descent.history


class Session:
    """One run of a problem, with its checkpoints."""

    def __init__(self, problem: Problem, ranks: Ranks, checkpoint: Path | None) -> None:
        self.problem, self.ranks, self.checkpoint = problem, ranks, checkpoint
        # A wide device's tiles keep the ranks evenly busy, so then each takes all the scenarios.
        self.tile_ranks = ranks if ranks.count > 1 and has_tiles(*problem.system._bench()) else ALONE
        with problem.system._shared_among(self.tile_ranks):
            self.loss = Loss(problem, ranks if self.tile_ranks is ALONE else ALONE)
        self.descent = Descent(self.loss)
        self._next_checkpoint = 0.0

    def run(self, resume: bool, on_step: Callable[[dict[str, float]], None] | None = None) -> None:
        """Take all the steps. However the run ends, the system holds the best design so far."""
        with self.problem.system._shared_among(self.tile_ranks):
            self._run(resume, on_step)

    def _run(self, resume: bool, on_step: Callable[[dict[str, float]], None] | None) -> None:
        descent, state = self.descent, self._saved_state(resume)
        forward = [link for link in self.problem.system._gathered()[0].links if span(link.edge.distance)[0] > 0]
        self.loss.calibrate()
        undo = restorer(self.problem.system, self.problem.variables)
        try:
            with without_warnings():
                if state is None:
                    find_scales(self.loss)
                    descent.begin()
                else:
                    descent.restore(state)
            heartbeat = Heartbeat()
            while True:
                self._save()
                if on_step is not None:
                    on_step(descent.history[-1])
                elif self.ranks.is_first:
                    loss = descent.history[-1]["loss"]
                    heartbeat.tell(f"step {descent.step} of at most {self.problem.steps}: loss {loss:.5g}")
                if descent.is_finished:
                    break
                with without_warnings():
                    descent.advance()
        except NumericalError as error:
            kept = (
                f"The best design, of step {descent.best_step}, is kept" if descent.history else "Nothing was changed"
            )
            raise NumericalError(f"the run stopped at step {descent.step + 1}: {error}. {kept}") from None
        finally:
            self._adopt(undo)
        if descent.step and not descent.best_step and self.ranks.is_first:
            announce("no step improved on the start. If that is no optimum, check that light reaches the detectors")
        self.loss.survey()  # trial points raise no sampling warnings, so the design that was chosen runs once more
        for link in (link for link in forward if span(link.edge.distance)[0] < 0):
            warn(f"the best design has a negative distance on {link.place}. Give its variables a min and a max")

    def _saved_state(self, resume: bool) -> dict[str, Any] | None:
        if resume and self.checkpoint is None:
            raise ArgumentError("resume needs a checkpoint. Give the file's path")
        state: Any = None
        try:
            state = state_to_resume(self.checkpoint, resume) if self.ranks.is_first else None
        except OptisysError as error:
            state = error
        state = self.ranks.from_first(state)
        if isinstance(state, OptisysError):
            raise state
        return state  # type: ignore[no-any-return]

    def _save(self) -> None:
        start = time.perf_counter()
        if self.checkpoint and self.ranks.is_first and (start >= self._next_checkpoint or self.descent.is_finished):
            write_checkpoint(self.descent.state(), self.checkpoint)
            self._next_checkpoint = start + (time.perf_counter() - start) / _CHECKPOINT_FRACTION

    def _adopt(self, undo: Callable[[], None]) -> None:
        """Leave the best values in the user's own system and elements; before the first step, the starting ones."""
        if self.descent.history:
            self.loss.cases.set([value.detach() for value in self.descent.values(self.descent.best)])
        else:
            undo()
