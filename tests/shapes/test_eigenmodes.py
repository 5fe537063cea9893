"""Resonators, against Fox and Li's integral equation by Gauss's quadrature."""

import numpy as np
import pytest
import scipy.special
from benches import gauss
from truth import approx, array, carrier, error, mesh

import optisys as osy
from optisys import elements as el

WAVELENGTH, LENGTH = 1e-6, 1.0


def symmetric(shape, fresnel_number, g, grid=None):
    """One transit between two equal mirrors."""
    system = osy.System(WAVELENGTH, grid).add(
        "rim", el.Aperture(shape, 2 * np.sqrt(fresnel_number * WAVELENGTH * LENGTH))
    )
    system.add("mirror", el.Mirror(radius=None if g == 1 else LENGTH / (1 - g)))
    return system.connect("rim", "mirror").connect("mirror", "rim", LENGTH, "fresnel")


def fox_and_li(shape, fresnel_number, g):
    x, weights = gauss(-(shape == "square"), 1, 20)
    chirp, product = (
        np.exp(1j * np.pi * fresnel_number * g * np.add.outer(x**2, x**2)) * weights,
        2 * np.pi * fresnel_number * np.outer(x, x),
    )
    if shape == "square":
        line = np.linalg.eigvals(np.sqrt(fresnel_number / 1j) * chirp * np.exp(-1j * product))
        values = np.outer(line, line).ravel()
    else:
        kernels = (
            2 * np.pi * fresnel_number * (-1j) ** (abs(m) + 1) * scipy.special.jv(abs(m), product) * chirp * x
            for m in range(-4, 5)
        )
        values = np.concatenate([np.linalg.eigvals(kernel) for kernel in kernels])
    return values[np.argsort(-np.abs(values))] * carrier(LENGTH, WAVELENGTH)


@pytest.mark.parametrize(
    ("shape", "fresnel_number", "g"), [("circle", 2.0, 1), ("square", 0.6, 0), ("circle", 1.5, 1.3)]
)
def test_plane_confocal_and_unstable_resonators(shape, fresnel_number, g):
    found = array(osy.eigenmodes(symmetric(shape, fresnel_number, g), "rim", 3).eigenvalues)
    truth = fox_and_li(shape, fresnel_number, g)[:4]
    assert np.abs(found) == approx(np.abs(truth[:3]), abs=1e-3) and np.abs(found[:, None] - truth).min(1).max() < 1e-3


@pytest.mark.parametrize("node", ["rim", "mirror"])
def test_the_mode_of_a_stable_resonator_is_gaussian(node):
    eigenvalues, modes = osy.eigenmodes(symmetric("circle", 3.0, 0.3), node)
    (x, y), squared_width = mesh(modes.grid), WAVELENGTH * LENGTH / (np.pi * np.sqrt(1 - 0.3**2))
    assert complex(eigenvalues[0]) == approx(carrier(LENGTH, WAVELENGTH) * np.exp(-1j * np.arccos(0.3)), abs=1e-3)
    assert error(modes.irradiance()[0], 2 / (np.pi * squared_width) * np.exp(-2 * (x**2 + y**2) / squared_width)) < 3e-3


def test_the_bundled_cavity_is_on_resonance():
    eigenvalues, modes = osy.eigenmodes(osy.load("cavity"), "curvature")
    assert complex(eigenvalues[0]) == approx(0.9, abs=1e-3) and modes.grid.samples == (64, 64)


def test_a_loop_with_a_polariser_has_polarised_modes():
    system = symmetric("circle", 1.0, 0.3)
    system.graph.remove_edge("rim", "mirror")
    system.add("plate", el.Polarizer("90 deg")).connect("rim", "plate").connect("plate", "mirror")
    eigenvalues, modes = osy.eigenmodes(system, "rim")
    assert complex(eigenvalues[0]) == approx(fox_and_li("circle", 1.0, 0.3)[0], abs=1e-3)
    assert modes.components()[0, 0].norm() < 1e-3 * modes.components()[0, 1].norm()


@pytest.mark.parametrize(
    ("make", "node", "message"),
    [
        (lambda: osy.load("cavity"), "laser", "is in no loop"),
        (lambda: osy.load("cavity"), "curvatur", "Did you mean 'curvature'"),
        (lambda: osy.load("cavity", {"grid": "auto"}), "curvature", "has no rim"),
    ],
)
def test_bad_input_names_its_fix(make, node, message):
    with pytest.raises(osy.OptisysError, match=message):
        osy.eigenmodes(make(), node)
