"""The skeleton, or cross, approximation of a smooth kernel: K(x, y) ≈ K(x, Y) · K(X, Y)⁻¹ · K(X, y)."""

import numpy as np
from numpy.typing import NDArray

_WORST = 3  # the greatest error, over the root mean square that is allowed


def cross_pivots(
    sample: NDArray[np.complex128], error: float, most: float, summed: tuple[int, ...] = ()
) -> list[tuple[int, int]] | None:
    """Return the rows X and columns Y, in pairs, by Gaussian elimination with full pivoting; `None` if over `most`.

    Args:
        sample: of the kernel, [x, y].
        error: the root mean square of what is left, relative to the largest entry.
        summed: the axes along which entries count together, by their norm.
    """
    rest, pivots = sample.copy(), list[tuple[int, int]]()
    allowed = error**2 * (rest.real**2 + rest.imag**2).sum(summed).max()
    while len(pivots) <= most:
        sizes = rest.real**2 + rest.imag**2
        errors = sizes.sum(summed) if summed else sizes
        if errors.mean() <= allowed and errors.max() <= _WORST**2 * allowed:
            return pivots
        pivots.append(pivot := divmod(int(sizes.argmax()), rest.shape[1]))
        rest -= np.outer(rest[:, pivot[1]], rest[pivot[0]] / rest[pivot])
    return None
