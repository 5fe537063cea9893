"""A lens's focal lengths in a file's expressions."""

import pytest
from truth import approx

import optisys as osy

TEXT = """\
wavelength: 633 nm
parameters: {radius: 50 mm, front: $singlet.front_focal_length}
nodes:
  laser: {type: gaussian, waist: 0.5 mm}
  camera: {type: detector, window: $singlet.effective_focal_length / 200}
  singlet: {type: lens, surfaces: [{radius: $radius, thickness: 6 mm, material: 1.5}, {}]}
edges:
  - {from: laser, to: singlet, distance: $front}
  - {from: singlet, to: camera, distance: $singlet.back_focal_length + 1 mm}
"""


def distances(system):
    return [float(edge.distance) for edge in system.edges]


def test_they_follow_overrides_and_are_saved_as_written(write, tmp_path):
    assert distances(osy.load(write(text=TEXT))) == approx([0.1, 0.097])
    system = osy.load(write(text=TEXT), {"singlet.surfaces.0.radius": "25 mm"})
    assert distances(system) == approx([0.05, 0.047]) and system["camera"].window["size"] == approx((2.5e-4, 2.5e-4))
    system.save(tmp_path / "saved.yaml")
    assert distances(osy.load(tmp_path / "saved.yaml", {"singlet.reverse": True})) == approx([0.046, 0.051])


def test_several_wavelengths_take_their_mean(write):
    system = osy.load(write("1.5}", "N-BK7}", text=TEXT), {"wavelength": ["500 nm", "700 nm"]})
    assert distances(system)[0] == approx(0.05 / (float(osy.refractive_index("N-BK7", 6e-7)) - 1))


def test_a_lens_that_was_changed_by_hand_is_saved_with_the_distances_as_they_are(write, tmp_path):
    system = osy.load(write(text=TEXT))
    system["singlet"].reverse = True
    system.save(tmp_path / "saved.yaml")
    assert distances(osy.load(tmp_path / "saved.yaml")) == approx([0.1, 0.097])


@pytest.mark.parametrize("variable", ["radius", "singlet.surfaces.0.radius"])
def test_they_follow_an_optimiser(write, variable):
    system = osy.load(write("$singlet.effective_focal_length / 200", "0.5 mm", text=TEXT))
    osy.optimize(system, variables={variable: {"min": "10 mm"}}, objectives=[{"maximize": "camera.peak"}], steps=2)
    radius = float(system["singlet"].surfaces[0]["radius"])
    assert radius < 0.0499 and distances(system) == approx([2 * radius, 2 * radius - 3e-3])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("$singlet.back_focal", "$singlet.bak_focal", "Did you mean 'back_focal_length'"),
        ("$singlet.back", "$laser.back", "a node 'laser' of the type lens"),
        ("radius: 50 mm", "radius: $singlet.back_focal_length", "itself|circle"),
        ("633 nm", "$front / 1e5", "own settings"),
    ],
)
def test_a_length_that_cannot_be_had_is_refused(write, old, new, message):
    with pytest.raises(osy.SystemFileError, match=message):
        osy.load(write(old, new, text=TEXT))
