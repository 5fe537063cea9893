"""The one estimate of a run's memory, and the chunks of a batch that does not fit.

A run holds the field of every output, and the tables that its steps cache. One step at a time needs room to work. The
backward pass keeps some arrays for each element that a derivative flows through, and none for a fixed edge.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

from optisys.contracts.sensor import Sensor
from optisys.contracts.step_plan import StepPlan
from optisys.fields.layout import Layout
from optisys.numerics.krylov import basis_length
from optisys.planning.batches import divisible_sources
from optisys.planning.bench import Bench, Port
from optisys.planning.program import Chunks, EdgeTask, NodeTask, Program
from optisys.runtime import cache
from optisys.runtime.memory import ALWAYS_FITS, free_memory

_VECTOR_COMPONENTS = 6
_WORKING_FIELDS = 2.5
_SAVED_FIELDS = 1.5
_TRAINED_OPERATORS = 4  # an operator that is built inside autograd, in plain ones
_SWEPT = 0.4  # the fraction of a fixed operator's memory that a CPU needs, as it works block by block
_TABLES = 0.1  # the fraction of an operator's memory that stays in the cache
_PER_MEMBER = 0.5  # the fraction that each further field of a batch needs again
_USABLE = 0.8  # of the free memory
_CHUNK_BYTES = 2**28  # on a CPU, larger chunks are slower

Shrink = Callable[[Layout], Layout]


def unchanged(layout: Layout) -> Layout:
    """The `Shrink` of a run that is not in chunks."""
    return layout


def field_bytes(layout: Layout) -> float:
    """Return the bytes of one field with all its batch."""
    components = _VECTOR_COMPONENTS if layout.is_vector else 1
    return float(math.prod((*layout.batch_shape, *layout.grid.shape)) * components * layout.dtype.itemsize)


def operator_bytes(crossing: StepPlan, is_trained: bool, members: int) -> float:
    """Return the bytes in which a step works on this many fields."""
    factor = _TRAINED_OPERATORS if is_trained else _SWEPT if crossing.source.device.type == "cpu" else 1
    return (crossing.transfer.memory or 0.0) * factor * (1 + _PER_MEMBER * (members - 1))


def node_bytes(task: NodeTask, shrink: Shrink = unchanged) -> float:
    """Return the bytes in which an element works."""
    return _WORKING_FIELDS * max(field_bytes(shrink(layout)) for layout in (task.source, *task.outputs))


def edge_bytes(task: EdgeTask, shrink: Shrink = unchanged) -> float:
    """Return the bytes in which an edge works, with its result."""
    target = shrink(task.crossing.target)
    members = math.prod(target.batch_shape) * (_VECTOR_COMPONENTS if target.is_vector else 1)
    if task.crossing.transfer.memory is None:  # a plug-in's: as if it were padded twofold
        return 10 * field_bytes(shrink(task.crossing.source)) + field_bytes(target)
    return operator_bytes(task.crossing, task.is_trained, members) + field_bytes(target) * task.crossing.moves


def peak_bytes(bench: Bench, program: Program, shrink: Shrink = unchanged) -> float:
    """Return the peak of a run, with its backward pass if it has one. `shrink` narrows each layout to a chunk's."""
    held = sum(field_bytes(shrink(layout)) for port, layout in _arrays(bench, program).items() if program.names[port])
    tables = sum(_TABLES * (task.crossing.transfer.memory or 0.0) for task in program.edges.values())
    tables += sum(
        field_bytes(task.source.replace(batch_shape=(), is_vector=False))
        for task in program.nodes.values()
        if task.slopes
    )
    saved = sum(
        _SAVED_FIELDS * field_bytes(shrink(task.outputs[0]))
        for task in program.nodes.values()
        if task.is_varied and task.outputs
    )
    saved += sum(field_bytes(shrink(task.crossing.source)) for task in program.edges.values() if task.is_trained)
    work = [node_bytes(task, shrink) for task in program.nodes.values()]
    work += [edge_bytes(task, shrink) for task in program.edges.values()]
    return held + min(tables, cache.BUDGET_BYTES) + saved + max(work) + _krylov_bytes(program, shrink)


def fit_in_memory(bench: Bench, program: Program, summed_axes: Sequence[int]) -> tuple[float, Chunks | None]:
    """Return the peak bytes of a run, and its chunks if it needs them and can have them."""
    whole = peak_bytes(bench, program)
    if whole > 2 * _CHUNK_BYTES and (source := _summed_source(bench, program)):
        one, two = (peak_bytes(bench, program, partial(narrowed, axis=-2, size=size)) for size in (1, 2))
        size = max(int(_CHUNK_BYTES / (two - one or 1)), 1)
        return one + size * (two - one), Chunks(-2, program.modes, size, frozenset(), source)
    if (
        whole <= ALWAYS_FITS
        or whole <= (free := free_memory(bench.device))
        or (longest := longest_axis(bench, program, summed_axes)) is None
    ):
        return whole, None
    axis, count = longest

    def with_members(size: int) -> float:
        return peak_bytes(bench, program, partial(narrowed, axis=axis, size=size))

    each, room = with_members(2) - with_members(1), _USABLE * free - with_members(2)
    if room < 0 or each <= 0:
        return whole, None
    # A differentiable result is joined from its chunks, so it stands in memory twice.
    copies = 2 if any(task.is_varied for task in program.nodes.values()) else 1
    sizes = {
        (name, port): copies * field_bytes(layout)
        for name, task in program.nodes.items()
        for port, layout in zip(bench.nodes[name].element.outputs, task.outputs, strict=True)
        if program.names[name, port]
    }
    kept, held = set(), 0.0
    for port in sorted(sizes, key=lambda port: (not isinstance(bench.nodes[port[0]].element, Sensor), sizes[port])):
        if held + sizes[port] <= room:
            kept.add(port)
            held += sizes[port]
    spare = min(room - held, _CHUNK_BYTES) if bench.device.type == "cpu" else (room - held) / 2
    size = min(2 + int(spare / each), count - 1)
    return held + with_members(size), Chunks(axis, count, size, frozenset(kept))


def _summed_source(bench: Bench, program: Program) -> str | None:
    """Return the only source, if its modes can be summed in chunks and the detectors need no more than that sum."""
    names = divisible_sources(bench)
    sensors = [node.element for node in bench.nodes.values() if isinstance(node.element, Sensor)]
    is_alone = len(names) == 1 and bench.nodes[names[0]].element.count_modes() == program.modes
    is_scalar = not any(task.source.is_vector for task in program.nodes.values())
    return names[0] if is_alone and is_scalar and all(item.reads_irradiance_alone() for item in sensors) else None


def _arrays(bench: Bench, program: Program) -> dict[Port, Layout]:
    """Return the outputs that are arrays of their own. A sensor in the plane of another node shares that node's."""
    return {
        (name, port): layout
        for name, task in program.nodes.items()
        for port, layout in zip(bench.nodes[name].element.outputs, task.outputs, strict=True)
        if not isinstance(bench.nodes[name].element, Sensor)
        or any(
            program.edges[number].crossing.moves or not program.names[bench.links[number].start] or len(links) > 1
            for links in task.links
            for number in links
        )
    }


def _krylov_bytes(program: Program, shrink: Shrink) -> float:
    vectors = (
        sum(field_bytes(shrink(program.edges[number].crossing.target)) for number in stage.returns)
        for stage in program.stages
    )
    return max(size * basis_length(size) if size else 0.0 for size in vectors)


def longest_axis(bench: Bench, program: Program, summed_axes: Sequence[int]) -> tuple[int, int] | None:
    """Return the longest axis of the batch whose members are independent, and its length."""
    if any(node.element.batched_arguments is None for node in bench.nodes.values()):
        return None
    lengths: dict[int, set[int]] = {}
    for layout in (layout for task in program.nodes.values() for layout in task.outputs):
        for axis, size in enumerate(layout.batch_shape, -len(layout.batch_shape)):
            lengths.setdefault(axis, set()).update({size} - {1})
    choices = [(axis, max(sizes)) for axis, sizes in lengths.items() if len(sizes) == 1 and axis not in summed_axes]
    return max((choice for choice in choices if choice[1] > 2), key=lambda choice: choice[1], default=None)


def narrowed(layout: Layout, axis: int, size: int) -> Layout:
    """Return the layout of a chunk of `size` members."""
    shape = list(layout.batch_shape)
    if len(shape) >= -axis:
        shape[axis] = min(shape[axis], size)
    return layout.replace(batch_shape=tuple(shape))
