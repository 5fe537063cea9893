"""The truths of the real tables agree with the package on small relatives, which are quick to run."""

import numpy as np
import pytest
from real_table_truths import oalqg_field, tweezers_field
from real_tables import InchOALQG, Tweezers

SMALL_OALQG = InchOALQG(
    waist=1e-4, cells=100, focal_length=5e-3, diameters=(None, 1.27e-3, 1.27e-3), sites=3, super_cell=3
)
SMALL_TWEEZERS = Tweezers(
    waist=1.25e-4,
    pixels=(40, 32),
    focal_lengths=(4e-3, 6e-3, 6e-4),
    diameter=None,
    block=30e-6,
    sites=3,
    site_pitch=2.5e-6,
    center=(5e-6, 2e-6),
)


@pytest.mark.parametrize(("table", "truth"), [(SMALL_OALQG, oalqg_field), (SMALL_TWEEZERS, tweezers_field)])
def test_a_small_relative_agrees_with_its_truth(table, truth):
    view = table.view(21)
    found = table.system(view=view)()["end"].data.numpy()
    wanted = truth(table, view.x.numpy(), view.y.numpy(), fineness=1.5)
    assert np.linalg.norm(found - wanted) < 1e-3 * np.linalg.norm(wanted)
