"""What the basic operations take on two CPU cores, in seconds. Only their ratios matter: they rank the methods."""

COPY = 1.5e-9
"""Per complex sample that goes through memory."""
TRANSPOSE = 3e-9
"""Per complex sample that is gathered across lines."""
FFT = 2.5e-9
"""Per sample of one FFT, in cache."""
KERNEL = 12e-9
"""Per evaluation of a kernel or transfer function."""
FLOP = 1 / 60e9
"""Per real operation of a large matrix product."""
THIN_FLOP = 1 / 40e9
"""Per real operation of the thin products of a banded matrix."""
CALL = 15e-6
"""Per call into torch."""
PLAN_SHARE = 0.3
"""The share of a plan's building that is charged to one use, since most plans serve many."""
