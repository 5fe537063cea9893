"""The Hankel transform and what it stands on, against SciPy's Bessel functions and plain sums."""

import functools

import numpy as np
import pytest
import scipy.special
import torch
from truth import approx, error

from optisys.numerics.bessel import bessel_table
from optisys.numerics.hankel import Hankel
from optisys.numerics.panels import integrated_cycles, nodes_of
from optisys.numerics.remainder import Remainder

LIKE = torch.empty(0, dtype=torch.complex128)


def noise(*shape):
    return torch.randn(*shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))


def points(count, end):
    return nodes_of(np.linspace(0, end, count + 1))[0]


def test_bessel_functions_of_many_orders():
    x, orders = np.r_[0, np.geomspace(1e-6, 3000, 500)], range(-60, 71)
    assert np.abs(bessel_table(orders, x) - scipy.special.jv(np.array(orders)[:, None], x)).max() < 1e-12


@pytest.mark.parametrize("asked", [1e-4, 1e-10])
def test_a_panel_integrates_the_cycles_that_it_says(asked):
    x, weights = nodes_of(np.array([0.0, 1.0]))

    def missed(cycles):
        return abs(weights @ np.exp(2j * np.pi * cycles * x) - np.sinc(cycles) * np.exp(1j * np.pi * cycles))

    assert missed(integrated_cycles(asked)) < asked < missed(1.5 * integrated_cycles(asked))


@pytest.mark.parametrize("asked", [1e-4, 1e-9])
@pytest.mark.parametrize(
    ("panels", "cycles", "orders"), [(2, 5, range(-2, 3)), (60, 700, range(1)), (20, 90, range(37, 39))]
)
def test_the_transform_meets_its_error(panels, cycles, orders, asked):
    sources, targets = points(panels, 2e-3), points(panels + 3, cycles / 2e-3)
    transform = Hankel(sources, targets, functools.partial(bessel_table, orders), asked, LIKE)
    data, back = noise(2, len(orders), len(sources)), noise(2, len(orders), len(targets))
    kernel = scipy.special.jv(np.array(orders)[:, None, None], 2 * np.pi * np.outer(sources, targets[::7]))
    assert error(transform(data)[..., ::7], np.einsum("bms,mst->bmt", data.numpy(), kernel)) < asked
    products = (transform(data) * back.conj()).sum(), (data * transform.adjoint(back).conj()).sum()
    assert complex(products[0]) == approx(complex(products[1]), 1e-11)


@pytest.mark.parametrize("own", [range(1), range(-1, 3), range(-20, 25)])
def test_a_remainder_couples_each_order_to_its_neighbours_alone(own):
    """Weights and Bessel functions add up to the kernel's integral over the azimuth."""

    def values(b, a, cosines):
        return 1 + 0.1 * a * b * cosines, 0.7 * (a * b * cosines) ** 2 + 0.3 * a**2

    a, b, cycles = (torch.tensor([value], dtype=torch.float64) for value in (0.8, 0.6, 9.0))
    remainder, phase = Remainder(values, own, 1e-8, False), float(2 * np.pi * cycles * a * b)
    terms = remainder.dealt(torch.ones(len(own), 1, dtype=torch.complex128)) * remainder.polynomials(a)[:, None, None]
    sums = terms * torch.from_numpy(scipy.special.jv(np.array(remainder.orders), phase))[:, None]
    found = remainder.collected((sums * remainder.weights(values, b, 1, LIKE)).sum(0))[:, 0]

    angles = np.arange(256) * (2 * np.pi / 256)
    amplitude, rest = values(0.6, 0.8, np.cos(angles))
    truth = (amplitude * np.exp(1j * (rest + phase * np.cos(angles) + np.outer(own, angles)))).mean(1)
    assert error(found, truth) < 1e-7 and remainder.terms <= remainder.degrees * (2 * remainder.harmonics + 1)
