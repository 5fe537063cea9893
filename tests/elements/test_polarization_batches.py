"""A list of states of polarisation is a batch."""

import pytest
from truth import approx

import optisys as osy
from optisys import elements as el

SYSTEM = """\
wavelength: 500 nm
nodes:
  laser: {{type: gaussian, waist: 1 mm, polarization: {}}}
  filter: {{type: polarizer, axis: 30 deg}}
  end: {{type: detector}}
edges:
  - {{from: laser, to: filter}}
  - {{from: filter, to: end, distance: 10 mm}}
"""


@pytest.mark.parametrize(
    ("states", "powers"),
    [
        ("[x, y]", [0.75, 0.25]),
        ("[30 deg, 90 deg]", [1, 0.25]),
        ("[left, 0, [0, 2j], Vertical]", [0.5, 0.75, 0.25, 0.25]),
        ("[[1, 1j], [1, 0]]", [0.5, 0.75]),
        ("[1, i]", 0.5),
    ],
)
def test_each_state_obeys_malus(write, states, powers):
    found = osy.load(write(text=SYSTEM.format(states)))().metrics["end"]["power"]
    assert found.tolist() == approx(powers, rel=1e-4)


@pytest.mark.parametrize(("states", "words"), [(["x", "radial"], "cannot be in a batch"), (["x", "lefy"], "'left'")])
def test_a_bad_member_is_named(states, words):
    with pytest.raises(osy.OptisysError, match=words):
        el.Gaussian(1e-3, polarization=states)
