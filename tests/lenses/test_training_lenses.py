"""Gradients, addresses and states of a lens."""

import copy
import pickle

import numpy as np
import pytest
import torch
from benches import bench
from truth import approx, error, probe, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

VIEW = osy.Grid(9, 8e-6)
VALUES = {
    "radius": (0.02, 2e-7),
    "thickness": (3e-3, 1e-8),
    "index": (1.5, 2e-6),
    "conic": (-0.5, 20.0),
    "fourth": (1e3, 1e4),
    "diameter": (9e-4, 2e-5),
    "center": (1e-5, 1e-7),
    "tilt": (0.0, 1e-3),
    "wedge": (0.0, 1e-6),
    "film": (1e-7, 1e-9),
    "wavelength": (633e-9, 1e-14),
}
"""Each with the step of its differences."""


def system_with(polarization=None, **changes):
    values = {name: value for name, (value, _) in VALUES.items()} | {"diameter": None} | changes
    first = {key: values[key] for key in ("radius", "thickness", "conic", "diameter")}
    first |= {"material": values["index"], "aspheric": {4: values["fourth"]}}
    lens = el.Lens(
        [first, {"radius": -0.05, "tilt": (values["wedge"], 0)}],
        center=(values["center"], 0),
        tilt=(values["tilt"], 0),
        coating=[{"material": 1.38, "thickness": values["film"]}],
    )
    source = el.Gaussian(4e-4, tilt=(2e-4, 0), polarization=polarization)
    return bench(values["wavelength"], source, lens, 0.027, (el.Detector(), VIEW), tolerance=1e-4)


@pytest.mark.parametrize("name", VALUES)
def test_gradients_agree_with_finite_differences(name):
    def measured(value):
        return probe(system_with(**{name: value})()["end"])

    assert slope_by_autograd(measured, VALUES[name][0]) == approx(
        slope_by_differences(measured, *VALUES[name]), rel=5e-3
    )


def test_forward_mode_and_polarised_light():
    def measured(radius):
        return system_with("x", radius=radius)().metrics["end"]["peak"]

    start = torch.tensor(0.02, dtype=torch.float64)
    forward = torch.func.jvp(measured, (start,), (torch.ones_like(start),))[1]
    assert float(forward) == approx(slope_by_autograd(measured, 0.02), rel=1e-6)
    assert float(forward) == approx(slope_by_differences(measured, 0.02, 2e-5), rel=5e-3)


def test_the_tilts_of_a_slab_and_a_detector_train():
    def measured(tilt):
        parts = el.Gaussian(5e-5), el.Slab(1e-3, 1.5, (tilt, 0), "none"), 1e-3, (el.Detector(tilt=(0.2, tilt)), VIEW)
        return bench(633e-9, *parts, tolerance=1e-5)().metrics["end"]["centroid"].sum()

    assert slope_by_autograd(measured, 0.05) == approx(slope_by_differences(measured, 0.05, 1e-3), rel=1e-3)


def test_the_best_form_of_a_singlet():
    """Both radii move, a penalty holds the focal length, and the shape factor goes to 2·(n² − 1)/(n + 2)."""
    curvatures = torch.tensor([20.0, -20.0], dtype=torch.float64, requires_grad=True)
    system = bench(633e-9, el.Gaussian(2.2e-3), el.Lens([{}]), 0.05, (el.Detector(), osy.Grid(1, 1e-7)), tolerance=1e-2)
    optimizer = torch.optim.LBFGS([curvatures], max_iter=7, line_search_fn="strong_wolfe")

    def loss():
        optimizer.zero_grad()
        surfaces = [{"radius": 1 / curvatures[0], "thickness": 2e-4, "material": 1.5}, {"radius": 1 / curvatures[1]}]
        scale = 0.05 / el.Lens(surfaces).effective_focal_length(633e-9)
        system["1"].surfaces = [item | {"radius": item["radius"] * scale} for item in surfaces]
        system["to_end"].distance = system["1"].back_focal_length(633e-9)
        (value := -1e4 * system()["end"].irradiance().sum().log()).backward()
        return value

    optimizer.step(loss)
    first, second = curvatures.tolist()
    assert (first + second) / (first - second) == approx(2 * (1.5**2 - 1) / 3.5, abs=0.02)


def test_addresses_train_and_the_design_is_kept(tmp_path):
    def fresh():
        lens = el.Lens([{"radius": "20 mm", "thickness": "2 mm", "material": "N-BK7"}, {"radius": "infinite"}])
        return bench(633e-9, el.Gaussian(1e-3), lens, 0.037, el.Detector(3e-5))

    system = fresh()
    osy.optimize(system, variables=["1.surfaces.0.radius"], objectives=[{"maximize": "end.peak"}], steps=5)
    assert float(system["1"].back_focal_length(633e-9)) == approx(0.037, rel=3e-3)
    system.save(tmp_path / "saved.yaml")
    (loaded := fresh()).load_state_dict(system.state_dict())
    for twin in (osy.load(tmp_path / "saved.yaml"), loaded, pickle.loads(pickle.dumps(system)), copy.deepcopy(system)):
        assert float(twin["1"].surfaces[0]["radius"]) == approx(float(system["1"].surfaces[0]["radius"]), rel=1e-14)
    changed = osy.load(tmp_path / "saved.yaml", {"1.surfaces.1.radius": "-1 m", "1.surfaces.0.aspheric.4": 2})["1"]
    assert (changed.surfaces[1]["radius"], changed.surfaces[0]["aspheric"]) == (-1, {4: 2})
    with pytest.raises(osy.OptisysError, match="numbered from 0 to 1"):
        osy.load(tmp_path / "saved.yaml", {"1.surfaces.2.radius": 1})


def test_a_parameter_within_the_surfaces_is_the_systems():
    system = system_with(radius=torch.nn.Parameter(torch.tensor(0.02, dtype=torch.float64)))
    assert [name for name, _ in system.named_parameters()] == ["nodes.1.surfaces_0_radius"]
    other = {"nodes.1.surfaces_0_radius": torch.tensor(0.0201, dtype=torch.float64)}
    assert error(torch.func.functional_call(system, other, ())["end"], system_with(radius=0.0201)()["end"]) < 1e-4


def test_single_precision_and_a_device(device):
    system = system_with("x")
    truth = system()["end"].e
    found = system.to(device)()["end"].e if device.type != "meta" else truth
    assert error(found.cpu(), truth) < 1e-4
    single = system_with().to(torch.complex64)()["end"].data
    assert single.dtype == torch.complex64 and error(single, system_with()()["end"]) < 1e-4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either a list of surfaces or a file"),
        ({"surfaces": [{"radius": 0}]}, "surface 0: radius.*infinite"),
        ({"surfaces": [{}, {"radios": 1}]}, "surface 1.*Did you mean 'radius'"),
        ({"surfaces": [{"material": "BK-7"}]}, "unknown material 'BK-7'.*N-BK7"),
        ({"surfaces": [{"aspheric": {3: 1.0}}]}, "even power"),
        ({"surfaces": [{"thickness": torch.ones(3)}]}, "no batch"),
        ({"surfaces": [{"diameter": 1, "inner_diameter": 2}]}, "smaller than diameter"),
        ({"surfaces": [{"material": 1.5, "off_axis": 0.01}]}, "off_axis is for mirrors"),
        ({"surfaces": [{}], "coating": "good"}, "ideal, none or a list"),
    ],
)
def test_bad_prescriptions_are_refused(arguments, message):
    with pytest.raises(osy.OptisysError, match=message):
        el.Lens(**arguments)


def test_focal_lengths_of_a_thick_lens_and_of_mirrors():
    lens = el.Lens([{"radius": 0.05, "thickness": 0.01, "material": 1.5}, {"radius": -0.08}])
    power = 0.5 * (1 / 0.05 + 1 / 0.08 - 0.5 * 0.01 / (1.5 * 0.05 * 0.08))
    for reverse, radius in ((False, 0.05), (True, 0.08)):
        lens.reverse = reverse
        assert lens.effective_focal_length([5e-7, 6e-7]).tolist() == approx([1 / power] * 2)
        assert float(lens.back_focal_length(5e-7)) == approx((1 - 0.5 * 0.01 / (1.5 * radius)) / power)
    mirrors = [{"radius": -2.0, "thickness": -0.75, "material": "mirror"}, {"radius": -0.6, "material": "mirror"}]
    assert [float(el.Lens(mirrors, reverse=flag).effective_focal_length(5e-7)) for flag in (False, True)] == approx(
        [6, 6]
    )
    assert float(el.Lens(mirrors).back_focal_length(5e-7)) == approx(1.5)
    assert np.isinf(float(el.Lens([{"material": 1.5}, {}]).effective_focal_length(5e-7)))
