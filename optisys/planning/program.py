"""The part of a plan that a run follows: the order of the work, and every choice within it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from optisys.contracts.step_plan import StepPlan
from optisys.fields.layout import Layout
from optisys.planning.bench import Port
from optisys.planning.windows import WindowChecks
from optisys.runtime.errors import OptisysError


@dataclass(frozen=True)
class NodeTask:
    """The work at one node.

    Attributes:
        links: the numbers of the edges into each input.
        source: the light that the element receives; `outputs`, the light that it gives.
        slopes: the steepest slope of each of its phases over the Nyquist slope, illuminated or not.
        first_mode: where a source's modes start among all of the system's.
        feeds: for a sensor or a node in a loop, the ports whose power is its source power.
        is_varied: whether a derivative flows through it.
        warnings: those that hold whatever the light.
        reach: the fraction of its Nyquist frequency up to which the light that leaves it matters.
    """

    links: tuple[tuple[int, ...], ...]
    source: Layout
    outputs: tuple[Layout, ...]
    slopes: Mapping[str, float]
    first_mode: int | None
    feeds: tuple[Port, ...]
    is_varied: bool
    warnings: tuple[str, ...] = ()
    reach: float = 0.0


@dataclass(frozen=True)
class EdgeTask:
    """The work along one edge.

    Attributes:
        is_varied: whether a derivative flows through it; `is_trained`, whether its operator needs one too.
        failure: why its method refused it. A run raises that when it gets there, unless it has planned again.
    """

    crossing: StepPlan
    window: WindowChecks
    is_varied: bool
    is_trained: bool
    failure: OptisysError | None = None


@dataclass(frozen=True)
class Stage:
    """One node, or the nodes of one loop in the order of a round trip.

    Attributes:
        entries: the edges that come from earlier stages.
        returns: the edges at which a loop is cut.
    """

    nodes: tuple[str, ...]
    entries: tuple[int, ...]
    returns: tuple[int, ...] = ()


@dataclass(frozen=True)
class Chunks:
    """How a batch that does not fit is run: `size` of its `count` members at a time, along a negative `axis`.

    Attributes:
        kept: the outputs whose fields fit in memory whole.
        source: the node whose incoherent modes the members are, if they are to be summed.
    """

    axis: int
    count: int
    size: int
    kept: frozenset[Port]
    source: str | None = None

    def slices(self) -> Iterator[slice]:
        """Yield the chunks. The first has one member, so that shapes show which axis of a result is the batch's."""
        yield slice(0, 1)
        yield from (slice(start, start + self.size) for start in range(1, self.count, self.size))


@dataclass(frozen=True)
class Program:
    """The tasks of one run.

    Attributes:
        modes: the length of the batch's axis of incoherent modes.
        names: what the light at each output is called in the result. Light with no name is freed after its last use.
        observed: the outputs that a run found to differ from what their elements had said.
        is_chunk: whether this is one chunk of a batch. Its fields then get their planned batch in full, also where
            its members happen to be equal, so that all chunks have the same axes.
    """

    stages: tuple[Stage, ...]
    nodes: Mapping[str, NodeTask]
    edges: Mapping[int, EdgeTask]
    has_modes: bool
    modes: int
    names: Mapping[Port, list[str]]
    observed: Mapping[str, tuple[Layout, ...]]
    chunks: Chunks | None = None
    is_chunk: bool = False
