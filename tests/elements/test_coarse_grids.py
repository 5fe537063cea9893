"""Every element on poor grids, against the automatic ones: a difference of over 1 % draws a warning."""

import functools
import warnings

import pytest
import torch
from examples_of_elements import ARGUMENTS, POLARISING, WITH_NO_GRID

import optisys as osy
from optisys import elements as el
from optisys.runtime import registry

THICK = {
    "lens": {"surfaces": [{"radius": 1e-3, "thickness": 2e-5, "material": 1.5}, {}], "coating": "none"},
    "slab": {"thickness": 3e-5, "material": 1.5, "tilt": (0.2, 0), "coating": "none"},
}
GRIDS = {
    "fine": osy.Grid(256, 0.5e-6),
    "marginal": osy.Grid(64, 2e-6),
    "coarse": osy.Grid(25, 5e-6),
    "very coarse": osy.Grid(12, 11e-6),
    "small": osy.Grid(64, 0.6e-6),
}
CHANGES = WITH_NO_GRID | {"field_source": {"rotation": 0.0}}  # turned, its cut is just too small to warn
COMPARED = ("power", "image", "site_powers", "coupling", "encircled", "efficiency")


def measured(name, grid, is_far):
    """The metrics behind an element, in its plane or in a far field, with the element's own, and the warnings."""
    kind, arguments = registry.find("elements", name), (ARGUMENTS | THICK)[name] | CHANGES.get(name, {})
    element, system = kind(**arguments), osy.System(505e-9, grid)
    if kind.inputs:
        system.add(
            "beam", el.Gaussian(15e-6, center=(1e-6, 2e-6), polarization=[1, 0.5j] if name in POLARISING else None)
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", osy.SamplingWarning)
        system.add("it", element).add("end", el.Camera(2e-5, 4), grid and osy.Grid(80, 1e-6)) if is_far else system.add(
            "it", element
        )
        if kind.inputs:
            system.connect("beam", f"it.{kind.inputs[0]}")
        if is_far:
            system.connect(f"it.{kind.outputs[0]}", "end", 2e-3, "fraunhofer", focal_length=2e-3)
        elif not isinstance(element, el.Detector):
            system.add("end", el.Detector()).connect(f"it.{kind.outputs[0]}", "end")
        metrics = system().metrics
    own = metrics["end" if "end" in metrics else "it"]
    keys = [key for key in COMPARED if key in own and (key != "power" or "end" in metrics or name == "detector")]
    return {key: own[key] for key in keys}, [str(item.message) for item in caught]


@functools.cache
def automatic(name, is_far):
    return measured(name, None, is_far)[0]


@pytest.mark.parametrize("is_far", [False, True])
@pytest.mark.parametrize("name", sorted({*ARGUMENTS, *THICK} - {"plane_wave"}))  # which is all of its grid
def test_a_poor_grid_is_right_or_warned_of(name, is_far):
    if is_far and name == "phase_screen":
        pytest.skip("each grid has another screen")
    truth, silent = automatic(name, is_far), {}
    for label, grid in GRIDS.items():
        try:
            found, said = measured(name, grid, is_far)
        except osy.OptisysError:
            assert label != "fine"
            continue
        miss = max(float(torch.linalg.norm((found[key] - truth[key]).flatten()) / truth[key].norm()) for key in truth)
        assert label != "fine" or miss < 0.05
        assert label != "fine" or miss > 0.008 or not said
        silent |= {label: miss} if miss > 0.01 and not said else {}
    assert not silent
