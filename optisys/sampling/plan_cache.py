"""The plans of one bench as its values change: keeping them, and choosing new grids when the light outgrows them."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager

from optisys.execution.result import Result
from optisys.execution.run import Observer
from optisys.execution.runner import Execution, PlanOutgrown, execute, keep_tables
from optisys.fields.field import Light
from optisys.planning.bench import Bench, Port
from optisys.planning.fingerprint import fingerprint
from optisys.planning.node_sampling import BenchSampling
from optisys.planning.plan import Plan
from optisys.planning.summary import make_plan
from optisys.runtime.places import once
from optisys.sampling.grid_selection import choose_grids, has_untried_members
from optisys.sampling.preparation import is_continuous

_MOST_PLANS = 4  # with gradients and without, say
_MOST_ATTEMPTS = 4  # at one run, each with grids for the members of a batch that outgrew the last


class PlanCache:
    """The last few plans, by the fingerprint of their bench.

    Attributes:
        offered: the grids of a like system, which the first plan keeps if they hold.
        latest: the grids of the last run.
        said: the warnings that a training loop has raised already.
    """

    def __init__(self) -> None:
        self.plans: dict[Hashable, tuple[Plan, BenchSampling | None]] = {}
        self.offered: BenchSampling | None = None
        self.latest: BenchSampling | None = None
        self.said: set[str] = set()
        self._held: BenchSampling | None = None

    @contextmanager
    def holding(self, sampling: BenchSampling | None) -> Iterator[None]:
        """Run on these grids with no check, so that a small change of a value makes no jump in the result.

        Reduced grids have their edges' distances built in, and stay for as long as they hold in any case.
        """
        self._held = None if sampling is None or sampling.has_reduced_grids else sampling
        try:
            yield
        finally:
            self._held = None

    def planned(
        self,
        bench: Bench,
        fed: Mapping[Port, Light],
        outgrown: BenchSampling | None = None,
        trials: list[Execution] | None = None,
    ) -> tuple[Bench, Plan, Hashable]:
        """Return a prepared bench with its grids, its plan, and the plan's key."""
        key = fingerprint(bench, fed) if self._held is None else (fingerprint(bench, fed), id(self._held))
        plan, sampling = self.plans.get(key, (None, None))
        if plan is None and is_continuous(bench, fed):
            last = next((item for _, item in reversed(self.plans.values())), self.offered)
            sampling = self._held or choose_grids(bench, fed, outgrown or last, outgrown is not None, trials)
        bench = bench if sampling is None else bench.sampled(sampling)
        if plan is None:
            plan = make_plan(bench, fed)
            self.plans = dict([*self.plans.items(), (key, (plan, sampling))][-_MOST_PLANS:])
        return bench, plan, key

    def run(self, prepared: Bench, fed: Mapping[Port, Light], observer: Observer | None = None) -> tuple[Result, Plan]:
        """Run the plan. If the light has outgrown its grids, choose new ones and run again."""
        known, earlier, outgrown = set(self.plans), [self.offered, *(item for _, item in self.plans.values())], None
        for attempts_left in reversed(range(_MOST_ATTEMPTS)):
            trials = list[Execution]()
            bench, plan, key = self.planned(prepared, fed, outgrown, None if observer else trials)
            keep_tables([plan] * (key in known), bench.device)
            is_untried = (
                bench.sampling is not None
                and self._held is None
                and (
                    has_untried_members(bench.sampling)
                    or any(item and bench.sampling.keeps_any_of(item) for item in earlier)
                )
            )
            is_training = any(task.is_varied for task in plan._program.nodes.values())
            try:
                with once(self.said if is_training else None):
                    result, plan = execute(bench, plan, fed, observer, is_untried and bool(attempts_left), *trials)
                break
            except PlanOutgrown:
                self.plans, self.offered, outgrown = {}, None, bench.sampling
        self.plans[key], self.latest = (plan, bench.sampling), bench.sampling
        return result, plan
