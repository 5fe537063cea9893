"""What the basic operations take, and how long is worth taking. All times are in seconds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Costs:
    """The prices on one kind of device, in complex128.

    Attributes:
        copy: per sample that goes through memory.
        transpose: per sample that is gathered across lines.
        fft: per sample of one FFT.
        kernel: per evaluation of a kernel or transfer function.
        flop: per real operation of a large matrix product.
        thin_flop: per real operation of the thin products of a banded matrix.
        call: per call into torch.
        takes_whole_arrays: whether a banded matrix is one complex product, and not one for each block.
    """

    copy: float
    transpose: float
    fft: float
    kernel: float
    flop: float
    thin_flop: float
    call: float
    takes_whole_arrays: bool


CPU = Costs(1.5e-9, 3e-9, 2.5e-9, 12e-9, 1 / 60e9, 1 / 40e9, 15e-6, takes_whole_arrays=False)
"""Measured on two cores."""

ACCELERATOR = Costs(1.15e-11, 1.51e-11, 1.26e-11, 2.08e-11, 1 / 58.3e12, 1 / 12.2e12, 8.4e-6, takes_whole_arrays=True)
"""Measured on an NVIDIA H200, by `benchmarks/device.py`."""

BUILDING = 0.3
"""The fraction of the time to build an operator that is charged to one use, since most serve many."""

QUICK_SUM, SLOW_SUM, SLOW_SPECTRUM = 0.01, 0.2, 2.0
"""From a planned grid, the best offer's time from which it pays to price other sums, a cone, and a sum over a band."""

WORTH_WAITING = 0.5
"""What a route may take for being right up to the Nyquist frequency."""

LONGEST_NAMED, LONGEST_STEP = 20.0, 4 * 3600.0
"""The time of one step past which a named method gives way to `auto` in a system with no grids, and `auto` refuses."""


@dataclass(frozen=True)
class RingCosts:
    """The prices of a step in the radial basis, on two cores, per point of its transforms and their lattices.

    Attributes:
        building, applying: the transforms of one order.
        further_order: the part of the time of building that each further order takes.
        call: of the whole step, however small.
        bytes: that it holds and works in.
    """

    building: float = 9e-8
    applying: float = 3e-8
    further_order: float = 0.25
    call: float = 1e-3
    bytes: float = 24.0


RING_COSTS = RingCosts()
