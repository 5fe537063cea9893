"""Chebyshev interpolation, cross approximation and banded products, against NumPy."""

import numpy as np
import pytest
import torch
from truth import error

from optisys.numerics.banded_product import BlockProduct
from optisys.numerics.chebyshev import chebyshev_count, chebyshev_polynomials, chebyshev_weights
from optisys.numerics.cross_approximation import cross_pivots


@pytest.mark.parametrize("count", [1, 2, 3, 6, 9, 100])
def test_chebyshev_polynomials_and_their_slopes_at_the_ends(count):
    places = torch.linspace(-1, 1, 31, dtype=torch.float64, requires_grad=True)
    values = chebyshev_polynomials(places, count)
    assert error(values, np.polynomial.chebyshev.chebvander(places.detach().numpy(), count - 1)) < 1e-12
    assert torch.autograd.grad(values[-1, -1], places)[0][-1] == (count - 1) ** 2


@pytest.mark.parametrize("allowed", [1e-2, 1e-6, 1e-12])
@pytest.mark.parametrize("phase", [0.1, 3.0, 40.0])
def test_the_counted_nodes_interpolate_a_wave(phase, allowed):
    places = torch.linspace(2, 4, 201, dtype=torch.float64)
    nodes, weights = chebyshev_weights(places, 2.0, 4.0, chebyshev_count(phase, allowed))
    assert np.abs(np.cos(phase * nodes.numpy()) @ weights.numpy() - np.cos(phase * places.numpy())).max() < allowed


@pytest.mark.parametrize("summed", [(), (0,)])
@pytest.mark.parametrize("allowed", [1e-2, 1e-5, 1e-9])
def test_a_cross_gives_back_a_smooth_kernel(allowed, summed):
    kernel = np.exp(5j * np.outer(np.linspace(-1, 1, 70), np.linspace(-1, 1, 50)))
    rows, columns = np.array(cross_pivots(kernel, allowed, 20, summed)).T
    assert error(kernel[:, columns] @ np.linalg.solve(kernel[np.ix_(rows, columns)], kernel[rows]), kernel) < allowed
    assert cross_pivots(kernel, allowed, len(rows) - 1, summed) is None


@pytest.mark.parametrize("axis", [-1, -2])
@pytest.mark.parametrize("batch", [(), (2, 3)])
@pytest.mark.parametrize(("entries", "samples"), [(float, float), (float, complex), (complex, complex)])
def test_blocks_multiply_as_their_matrix(entries, samples, batch, axis):
    def drawn(shape, kind):
        random = np.random.default_rng(0)
        return random.normal(size=shape) + (1j * random.normal(size=shape) if kind is complex else 0)

    matrix, data = drawn((9, 9), entries), drawn((*batch, 9, 9), samples)
    matrix[:5, 6:] = matrix[5:, :2] = 0
    blocks = [torch.tensor(matrix[:5, :6]), torch.tensor(matrix[5:, 2:])]
    product = BlockProduct(axis, 9, blocks, [slice(0, 6), slice(2, 9)])
    for apply, dense in ((product, matrix), (product.traced, matrix), (product.adjoint, matrix.conj().T)):
        assert error(apply(torch.tensor(data)), data @ dense.T if axis == -1 else dense @ data) < 1e-14
