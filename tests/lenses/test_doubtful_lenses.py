"""Prescriptions and surroundings that can be traced, but would give a lens that nobody meant."""

import numpy as np
import pytest
from benches import bench
from truth import approx

import optisys as osy
from optisys import elements as el

FRONT = {"radius": "51.5 mm", "thickness": "3.6 mm", "material": 1.5}
MIRROR = {"radius": "-1 m", "material": "mirror"}


def system_with(element, index=1.0, around=None, distance=0.01, **detector):
    system = osy.System("633 nm", index=index).add("laser", el.Gaussian("1 mm")).add("part", element)
    system.add("end", el.Detector(**detector)).connect("laser", "part", 0.01, index=around)
    return system.connect("part", "end", distance, index=around)


@pytest.mark.parametrize(
    ("surfaces", "message"),
    [
        ([FRONT | {"thickness": "-1 mm"}, {}], "surface 1 lies 1 mm before"),
        ([MIRROR | {"thickness": "0.2 m"}, MIRROR], "surface 1 lies 200 mm before"),
        ([FRONT, {"thickness": "97.6 mm"}], "97.6 mm is not used"),
        ([{"radius": "50 mm", "thickness": "3 mm"}, {}], "does not refract"),
    ],
)
def test_a_doubtful_prescription_warns(surfaces, message):
    with pytest.warns(osy.SamplingWarning, match=f"node 'part'.*{message}"):
        system_with(el.Lens(surfaces))


@pytest.mark.parametrize(
    "surfaces",
    [
        [{"diameter": "5 mm", "thickness": "-1 mm"}, FRONT, {}],
        [FRONT | {"thickness": "5 mm"}, {"material": 1.5, "thickness": "-1.4 mm"}, {}],
    ],
)
def test_a_step_back_to_a_dummy_surface_is_no_fault(surfaces):
    assert float(system_with(el.Lens(surfaces))["part"].effective_focal_length("633 nm")) == approx(0.103)


def test_a_slab_between_edges_of_water_says_how_to_immerse_it():
    slab = el.Slab("3 mm", 1.5, tilt=("30 deg", 0), coating="none")
    with pytest.warns(osy.SamplingWarning, match="node 'part'.*index 1.333.*system's medium"):
        system_with(slab, around=1.333)()
    inside = np.arcsin(1.333 * 0.5 / 1.5)
    shift = 3e-3 * np.sin(np.pi / 6 - inside) / np.cos(inside)
    centroid = system_with(slab, index=1.333, around=1.333)().metrics["end"]["centroid"]
    assert abs(float(centroid[0])) == approx(shift, 1e-3)


def test_an_optimised_thickness_stays_positive():
    """The focus lies before the detector even with no glass at all."""
    system = system_with(el.Lens([FRONT, {}]), distance=0.106, window="200 um")
    osy.optimize(system, variables=["part.surfaces.0.thickness"], objectives=[{"maximize": "end.peak"}], steps=5)
    assert 0 <= system["part"].surfaces[0]["thickness"] < 1e-3


def test_a_fibre_collimator_is_not_refused_for_light_that_is_not_there():
    """Its rays are gentle, so the beam follows the ray matrix."""
    lens = el.Lens([{"thickness": 9e-4, "material": 1.447}, {"radius": -330e-6, "diameter": 240e-6}])
    found = bench(1.31e-6, el.Gaussian(4.6e-6), 108e-6, lens, 1e-3, el.Detector(), tolerance=1e-2)().metrics["end"]
    q = 108e-6 + 9e-4 / 1.447 - 1j * np.pi * 4.6e-6**2 / 1.31e-6
    widths = [(1.31e-6 / np.pi / (1 / at).imag) ** 0.5 for at in (q, 1 / (1 / q - 0.447 / 330e-6) + 1e-3)]
    assert float(found["power"]) == approx(1 - np.exp(-2 * (120e-6 / widths[0]) ** 2), 1e-3)
    assert float(found["width"][0]) == approx(widths[1], 3e-2)


def test_an_aperture_within_glass_beyond_the_critical_angle_is_refused_with_a_remedy_that_works():
    def prism(**rim):
        faces = [
            {"thickness": 0.01, "material": 1.7},
            {"tilt": (0.7, 0), "thickness": 0.01, "material": 1.7, **rim},
            {},
        ]
        return system_with(el.Lens(faces))

    with pytest.raises(osy.OptisysError, match="beyond the critical angle.*take the size or diameter off"):
        prism(size=5e-3)()
    assert float(prism()().metrics["end"]["power"]) == approx(1, 1e-3)


def test_a_refusal_names_a_rim_that_the_beam_may_clear():
    """An ellipsoid focuses 60 mm deep in its glass, and the concentric back face bends no ray."""
    front = {"radius": 0.02, "conic": -1 / 1.5**2, "thickness": 0.03, "material": 1.5}

    def focused(**rim):
        return bench(405e-9, el.Gaussian(6e-3), el.Lens([front, {"radius": 0.03, **rim}]), 0.03, el.Detector(1e-5))()

    with pytest.raises(osy.OptisysError, match=r"If the beam clears '1\.rim 1', take"):
        focused(diameter=0.04)
    assert float(focused().metrics["end"]["width"][0]) == approx(405e-9 * 0.06 / (np.pi * 6e-3), 0.02)
