"""Band-limited interpolation from a lattice, by a Kaiser-windowed sinc."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys.plugin import Axis, cached, phasor

from .banded import Banded, WholeBanded
from .operators import Cast, Operator, Y

_LEAST_BLOCK_ROWS = 40


@dataclass(frozen=True)
class Stencil:
    """The interpolation of a signal that is sampled `oversampling` times finer than its band needs, to `error`."""

    oversampling: float
    error: float

    @property
    def transition(self) -> float:
        """The gap between the band and its first alias, in cycles per lattice step."""
        return 1 - 1 / self.oversampling

    @property
    def reach(self) -> int:
        """Half the number of taps, by Kaiser's design formula."""
        return max(math.ceil((0.957 * math.log(1 / self.error) - 0.96) / (math.pi * self.transition)), 2)

    def weights(self, steps: Tensor) -> Tensor:
        """Return the weight of a lattice point that lies `steps` away, no farther than `reach`."""
        shape = math.pi * self.reach * self.transition
        window = torch.special.i0(shape * (1 - (steps / self.reach) ** 2).clamp(min=0).sqrt())
        return torch.sinc(steps) * window / float(torch.special.i0(torch.tensor(shape, dtype=torch.float64)))  # type: ignore[no-any-return]

    def lattice(self, axis: Axis, pitch: float) -> Axis:
        """Return the lattice of this pitch, with an even count, from which every point of `axis` is interpolated."""
        return Axis(2 * (math.ceil(axis.reach / pitch + 0.5) + self.reach), pitch, axis.center)

    def block_rows(self, points: Axis, lattice: Axis) -> int:
        """Return how many points share a dense block: enough to be quick, and few enough to hold few zeros."""
        rows_per_step = lattice.pitch / points.pitch
        return min(max(round(0.6 * self.reach * rows_per_step), _LEAST_BLOCK_ROWS), points.samples)


@cached
def interpolation(
    axis: int, lattice: Axis, points: Axis, stencil: Stencil, carrier: float, cast: Cast, factors: Tensor | None = None
) -> Operator:
    """Return the map from `lattice` to `points`, for a band centred on `carrier` in cycles per metre.

    `factors`, [points], multiply the result.
    """
    places = points.shifted(-lattice.center).coordinates() / lattice.pitch + (lattice.samples - 1) / 2
    columns = (places.floor().long() - stencil.reach + 1)[:, None] + torch.arange(2 * stencil.reach)
    steps = places[:, None] - columns
    weights = stencil.weights(steps)
    if carrier:
        weights = weights * phasor(2 * math.pi * carrier * lattice.pitch * steps)
    is_real = axis == Y and not carrier and factors is None and cast.device.type == "cpu"
    on_host = Cast(cast.dtype, torch.device("cpu"))

    rows = stencil.block_rows(points, lattice)
    blocks, spans = [], []
    for some_columns, some_weights in zip(columns.split(rows), weights.split(rows), strict=True):
        first, last = int(some_columns[0, 0]), int(some_columns[-1, -1])
        block = some_weights.new_zeros(len(some_weights), last + 1 - first)
        block = on_host(block.scatter_(1, some_columns - first, some_weights))
        blocks.append(block.real.contiguous() if is_real else block)
        spans.append(slice(first, last + 1))
    if factors is not None and not factors.is_meta:
        blocks = [block * on_host(some[:, None]) for block, some in zip(blocks, factors.split(rows), strict=True)]
    if cast.device.type == "cpu":
        return Banded(axis, lattice.samples, blocks, spans)
    return WholeBanded(axis, lattice.samples, blocks, spans, cast)
