"""The OALQG with no grid, against the continuous system."""

from oalqg_truth import VIEW, at_the_atoms
from truth import error

import optisys as osy


def test_the_oalqg_is_within_its_tolerance_at_the_atoms():
    system = osy.load("oalqg", {"grid": "auto", "tolerance": 1e-4, "atoms.grid": VIEW})
    assert error(system()["atoms"], at_the_atoms(system["metasurface"].phase.detach().numpy())) < 1e-4
