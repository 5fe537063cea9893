"""What each factor says of itself is true of its values, and a subclass's hooks come before the factors."""

import pytest
import torch
from examples_of_elements import ARGUMENTS, PLACE
from truth import approx, error

import optisys as osy
from optisys import elements as el
from optisys.contracts.element import continuum_of
from optisys.contracts.factors import Product, radial_values
from optisys.plugin import real
from optisys.runtime import registry

CENTER, WAVELENGTH = PLACE["center"], real(505e-9)
GRID = osy.Grid(64, 1.5e-6, CENTER)
LAYOUT = osy.Field(torch.ones(64, 64, dtype=torch.float64), GRID, WAVELENGTH).layout
FACTORED = [name for name in ARGUMENTS if hasattr(registry.find("elements", name), "_product")]


def trained(value):
    return real(value).requires_grad_()


def test_every_built_in_thin_element_lists_its_factors():
    thin = {name for name in ARGUMENTS if issubclass(registry.find("elements", name), osy.ThinElement)}
    assert set(FACTORED) == thin | {"mirror"}


@pytest.mark.parametrize("name", FACTORED)
def test_a_factor_is_zero_outside_its_support_and_has_its_mean_square(name):
    x, y = GRID.coordinates()
    for factor in registry.find("elements", name)(**ARGUMENTS[name])._product(LAYOUT):
        squares, mean = factor.sampled(GRID, WAVELENGTH).abs() ** 2, factor.mean_square(GRID, WAVELENGTH)
        excess = (1 if mean is None else mean) - squares
        assert excess.min() > -1e-9 and (factor.has_edges() or excess.max() < 1e-9)
        if box := factor.support():
            gaps = [torch.maximum(low - places, places - high) for places, (low, high) in zip((x, y), box, strict=True)]
            outside = torch.maximum(*gaps) > GRID.pitch[0] / 2
            assert (squares * outside).max() < 1e-20


@pytest.mark.parametrize(
    ("element", "order", "is_separable"),
    [
        (el.Aperture("circle", 41e-6, **PLACE), 0, False),
        (el.Aperture("circle", (41e-6, 30e-6), CENTER), None, False),
        (el.Aperture("square", (41e-6, 30e-6), CENTER), None, True),
        (el.Aperture("square", 41e-6, **PLACE), None, False),
        (el.Annulus(11e-6, 41e-6, CENTER), 0, False),
        (el.Annulus((11e-6, 14e-6), 41e-6, CENTER), None, False),
        (el.Slit(7e-6, 2, 19e-6, CENTER), None, True),
        (el.Slit(7e-6, **PLACE), None, False),
        (el.Polygon(5, 37e-6, **PLACE), None, False),
        (el.ThinLens(2e-4, center=CENTER), 0, False),
        (el.ThinLens(2e-4, profile="parabolic", center=CENTER), 0, True),
        (el.ThinLens(2e-4, na=0.1, profile="parabolic", center=CENTER), 0, False),
        (el.Mirror(0.9, 4e-4, 51e-6, center=CENTER), 0, False),
        (el.Mirror(0.9, 4e-4, tilt=0.003, center=CENTER), None, True),
        (el.CylindricalLens(2e-4, center=CENTER), None, True),
        (el.CylindricalLens(2e-4, **PLACE), None, False),
        (el.Axicon(0.02, **PLACE), 0, False),
        (el.VortexPlate(-3, diameter=51e-6, **PLACE), -3, False),
        (el.VortexPlate(1.5, center=CENTER), None, False),
        (el.Grating(17e-6, "binary", center=CENTER), None, True),
        (el.Grating(17e-6, "binary", **PLACE), None, False),
        (el.ZonePlate(1e-3, center=CENTER), 0, False),
        (el.Zernike({4: 0.3, 11: 0.1}, 31e-6, **PLACE), 0, False),
        (el.Zernike({4: 0.3, 7: 0.1}, 31e-6, **PLACE), None, False),
        (el.LensletArray(17e-6, 1e-3, (3, 2), CENTER), None, True),
        (el.PhaseScreen(60e-6), None, False),
    ],
    ids=repr,
)
def test_the_symmetry_is_that_of_the_samples(element, order, is_separable):
    """A quarter turn multiplies a round factor by exp(imπ/2), and a separable one has the rank 1."""
    product = element._product(LAYOUT)
    found = product.symmetry()
    assert (found.center, found.order, found.is_separable) == (
        None if order is None else CENTER,
        order or 0,
        is_separable,
    )
    values = product.sampled(GRID, WAVELENGTH).expand(GRID.shape) + 0j
    assert (torch.linalg.matrix_rank(values, rtol=1e-9) == 1) == is_separable
    if order is not None:
        assert error(values.rot90(), values * 1j**order) < 1e-9


@pytest.mark.parametrize(
    "element",
    [
        el.Aperture("circle", (trained(4e-5), trained(4e-5))),
        el.Aperture("square", 4e-5, rotation=trained(0.0)),
        el.VortexPlate(trained(1.0)),
        el.Mirror(diameter=4e-5, tilt=trained(0.0)),
        el.Zernike({4: 0.3, 7: trained(0.0)}, 31e-6),
    ],
    ids=lambda element: type(element).__name__,
)
def test_no_symmetry_is_claimed_that_training_could_break(element):
    found = element._product(LAYOUT).symmetry()
    assert found.center is None and not found.is_separable


def test_two_stops_about_two_centres_pass_their_overlap_and_are_not_round():
    stops = [el.Aperture("circle", 4e-5, center)._product(LAYOUT)[0] for center in (0.0, 1e-6)]
    assert Product(stops).symmetry().center is None
    assert real(Product(stops).support()).flatten().tolist() == approx([-19e-6, 20e-6] * 2, rel=1e-12)


def test_a_lens_is_cached_by_its_values_unless_one_is_trained():
    def values(focal_length, diameter=4e-5):
        return el.ThinLens(focal_length, diameter=diameter).transmission(GRID, WAVELENGTH)

    assert values(1e-3) is values(1e-3) and not torch.equal(values(1e-3), values(1e-3, 5e-5))
    assert values(trained(1e-3)).requires_grad and values(1e-3, trained(4e-5)).requires_grad


def test_one_phase_for_all_cells_fills_each_grid_that_comes():
    plate = el.Metasurface(size=4e-5, phase=1.0)
    for grid in (osy.Grid(20, 2e-6), osy.Grid(40, 1e-6)):
        assert error(plate.transmission(grid, WAVELENGTH), torch.exp(1j * torch.ones(grid.shape).double())) < 1e-12


@pytest.mark.parametrize("name", [name for name in FACTORED if name != "mirror"])
@pytest.mark.parametrize("hook", ["transmission", "forward"])
def test_a_subclass_that_changes_the_light_is_not_taken_for_its_base(name, hook):
    base = registry.find("elements", name)
    halved = {
        "transmission": lambda self, grid, wavelength: base.transmission(self, grid, wavelength) / 2,
        "forward": lambda self, field: base.forward(self, field).times(real(0.5)),
    }
    element, wave = type("Halved", (base,), {hook: halved[hook]})(**ARGUMENTS[name]), osy.Field.zeros(LAYOUT)
    found, wave = continuum_of(element, LAYOUT), wave.replace(wave.data + 1)
    assert found.is_probed and not found.outlines
    assert error(found.smooth(wave).data, base(**ARGUMENTS[name]).forward(wave).data / 2) < 1e-12


def test_a_subclass_may_restate_the_opening_the_slope_and_the_wavelength():
    class Restated(el.ThinLens):
        def opening(self):
            return (-1.0, 1.0), (-2.0, 2.0)

        def slopes_for(self, layout):
            return {"Restated": lambda x, y: (3.0, 4.0)}

        def wavelength_for(self, layout):
            return 2 * layout.wavelength

    lens = Restated(1e-3, profile="parabolic")
    assert lens.opening_on(GRID) == lens.opening() and continuum_of(lens, LAYOUT).slope(0, 0) == (3.0, 4.0)
    wave = osy.Field(torch.ones(64, 64), GRID, WAVELENGTH)
    expected = el.ThinLens(2e-3, profile="parabolic").forward(wave).data
    assert error(lens.forward(wave).data, expected) < 1e-12
    assert error(continuum_of(lens, LAYOUT).smooth(wave).data, expected) < 1e-12


def test_radial_values_are_linear_between_the_radii_and_hold_on():
    found = radial_values(real([[0, 2, 3], [1, 1, 5]]), real([[0, 0.5, 3, 9]]), real([[0.0]]), 2.0)
    assert found.tolist() == [[[0, 0.5, 2.5, 3]], [[1, 1, 3, 5]]]
