"""One contract for every registered element."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from truth import approx, chain, error, probe, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el
from optisys.runtime import registry

GRID = osy.Grid((48, 41), (2e-6, 2.3e-6), (3e-6, -1e-6))
RANDOM = np.random.default_rng(0)
PLACE = {"center": (2.2e-6, -1.4e-6), "rotation": 0.3}
SMOOTH = np.exp(-(np.linspace(-3, 3, 21)[:, None] ** 2) - np.linspace(-3, 3, 24) ** 2) * np.exp(0.3j * np.arange(24))
TABLE = {
    "file": str(registry.system_path("oalqg").parent / "model_pillars.csv"),
    "time": "exp(-iwt)",
    "diameter": {"column": "diameter_nm", "unit": "nm"},
    "wavelength": {"column": "wavelength_nm", "unit": "nm"},
    "amplitude": {"column": "amplitude"},
    "phase": {"column": "phase_rad", "unit": "rad"},
}
ARGUMENTS = {
    "plane_wave": {"tilt": (0.01, -0.02), "power": 0.3},
    "flat_top": {"shape": "square", "size": (41e-6, 33e-6), **PLACE},
    "gaussian": {"waist": (12e-6, 15e-6), "tilt": (0.01, 0.02), **PLACE},
    "hermite_gauss": {"waist": 12e-6, "m": 2, "n": 1, **PLACE},
    "laguerre_gauss": {"waist": 12e-6, "l": -2, "p": 1, **PLACE},
    "point_source": {"distance": 1e-3, "na": 0.031, "center": PLACE["center"]},
    "field_source": {"values": SMOOTH, "pitch": 3.1e-6, **PLACE},
    "gaussian_schell": {"waist": 14e-6, "coherence_length": 21e-6, **PLACE},
    "aperture": {"shape": "circle", "size": (43e-6, 43e-6), "center": PLACE["center"]},
    "annulus": {"inner": (11e-6, 14e-6), "outer": 41e-6, **PLACE},
    "slit": {"width": 7e-6, "count": 2, "spacing": 19e-6, **PLACE},
    "polygon": {"sides": 5, "size": 37e-6, **PLACE},
    "mask": {"values": SMOOTH, "pitch": 3.1e-6, "center": PLACE["center"]},
    "thin_lens": {"focal_length": 2e-3, "na": 0.011, "center": PLACE["center"]},
    "relay_4f": {"f1": 1e-3, "f2": 1e-3, "na": 0.031},
    "cylindrical_lens": {"focal_length": -2e-3, "diameter": 47e-6, **PLACE},
    "axicon": {"angle": 0.02, "center": PLACE["center"]},
    "vortex_plate": {"charge": 2.0, **PLACE},
    "grating": {"period": 17e-6, "profile": "binary", "depth": 2.0, "duty": 0.4, **PLACE},
    "zone_plate": {"focal_length": 1e-3, "wavelength": 5e-7, "center": PLACE["center"]},
    "zernike": {"coefficients": {4: 0.3, 7: -0.2, 11: 0.1}, "radius": 31e-6, **PLACE},
    "phase_screen": {"r0": 60e-6, "seed": 3, "outer_scale": 1e-3, **PLACE},
    "polarizer": {"axis": 0.4},
    "wave_plate": {"retardance": 1.1, "axis": 0.4},
    "jones_mask": {"values": SMOOTH * np.array([[0.6, 0.2j], [0.1, 0.7]])[..., None, None], "pitch": 3.1e-6},
    "beam_splitter": {"reflectance": 0.3},
    "polarizing_splitter": {"axis": 0.4, "leakage": 0.01},
    "mirror": {"reflectance": 0.9, "radius": 4e-3, "diameter": 51e-6, "tilt": (0.003, 0.001), "flip": "x"},
    "metasurface": {"cell": 4.1e-6, "phase": RANDOM.uniform(0, 1, (11, 12)), "center": PLACE["center"]},
    "pillar_metasurface": {"table": TABLE, "cell": 4.1e-6, "pillars": RANDOM.uniform(2e-7, 2.3e-7, (11, 12))},
    "dmd": {"pixel_pitch": 7.56e-6, "pattern": ["110", "011"], "fill_factor": 0.9, "contrast": 300.0, "tilt": 0.21},
    "slm": {"pixel_pitch": 8.1e-6, "phase": RANDOM.uniform(1, 2, (6, 7)), "fill_factor": 0.93, "crosstalk": 0.31},
    "plane": {},
    "subsystem": {"system": str(Path(__file__).with_name("lens_and_stop.yaml")), "overrides": {"stop.size": 45e-6}},
    "detector": {},
    "site_array": {"sites": (3, 2), "pitch": 15e-6, "radius": 5.1e-6, "lit": ["110", "011"], "magnification": -1.0},
    "camera": {"pixel_pitch": 7.3e-6, "pixels": (5, 4), "exposure": 1e-3},
    "fiber": {"waist": 9e-6, "center": PLACE["center"]},
    "psf_meter": {"radii": 11e-6, "periods": 60e-6, "pupil_distance": 5e-3},
}
POLARISING = {"polarizer", "wave_plate", "jones_mask", "polarizing_splitter"}

every_element = pytest.mark.parametrize("name", ARGUMENTS)


def build(name, vector=False, settings=None, **changes):
    """A system that ends in the element, with a beam before it unless it is a source."""
    kind, polarization = (
        registry.find("elements", name),
        {"polarization": [1, 0.5j]} if vector or name in POLARISING else {},
    )
    system = osy.System(**{"wavelength": 505e-9, "grid": GRID, "max_loss": 1} | (settings or {}))
    if not kind.inputs:
        return system.add("it", kind(**ARGUMENTS[name] | changes | polarization))
    system.add("beam", el.Gaussian(15e-6, center=(1e-6, 2e-6), **polarization)).add(
        "it", kind(**ARGUMENTS[name] | changes)
    )
    return system.connect("beam", f"it.{kind.inputs[0]}")


def outputs(system):
    return [field for key, field in system().items() if key in ("it", "it.c", "it.d")]


def samples(system):
    return torch.stack(
        [field.data if isinstance(field, osy.Field) else field.e[..., 1, :, :] for field in outputs(system)]
    )


def test_every_registered_element_is_tested():
    assert set(ARGUMENTS) == set(registry.names("elements"))
    assert {registry.find("elements", name).__name__ for name in ARGUMENTS} == set(el.__all__)


@every_element
def test_a_file_a_pickle_and_a_copy_give_the_same_light(name, tmp_path):
    system = build(name)
    system.save(tmp_path / "saved.yaml")
    for twin in (osy.load(tmp_path / "saved.yaml"), pickle.loads(pickle.dumps(system)), copy.deepcopy(system)):
        assert torch.equal(samples(twin), samples(system))
        assert str(twin().metrics) == str(system().metrics)


@every_element
@pytest.mark.parametrize("vector", [False, True])
def test_a_batch_of_wavelengths(name, vector):
    both, single = build(name, vector, {"wavelength": [495e-9, 505e-9]}), build(name, vector)
    assert error(samples(both)[..., 1, :, :].squeeze(), samples(single).squeeze()) < 1e-12
    for key, value in single().metrics.get("it", {}).items():
        if key != "mtf_frequencies":
            assert torch.allclose(both().metrics["it"][key][1], value, rtol=1e-9, atol=1e-15)


@every_element
@pytest.mark.parametrize("vector", [False, True])
def test_single_precision(name, vector):
    found = samples(build(name, vector, {"dtype": "complex64"}))
    assert found.dtype == torch.complex64
    assert error(found, samples(build(name, vector))) < 1e-5


@every_element
@pytest.mark.parametrize("vector", [False, True])
def test_no_gain_in_power(name, vector):
    """A vector field's flux may grow by the fourth power of the angles that an element adds; see the manual."""
    power = sum(float(field.power().sum()) for field in outputs(build(name, vector)))
    assert 1e-3 < power < ARGUMENTS[name].get("power", 1) * (1 + (1e-4 if vector or name in POLARISING else 1e-9))


@pytest.mark.parametrize("name", sorted(ARGUMENTS.keys() - POLARISING))
def test_a_vector_field_is_treated_as_a_scalar_one_and_completed(name):
    vector, scalar = (outputs(build(name, vector))[0] for vector in (True, False))
    ratio = vector.e[..., 1, :, :].flatten() @ scalar.data.flatten().conj() / scalar.data.norm() ** 2
    assert abs(ratio) == approx(0.2**0.5, rel=1e-2)
    assert error(vector.e[..., 1, :, :], ratio * scalar.data) < 1e-5
    assert vector.h.shape == vector.e.shape and vector.e[..., 2, :, :].abs().max() > 0


@pytest.mark.parametrize("name", sorted(POLARISING))
def test_polarising_elements_refuse_scalar_light(name):
    system = (
        osy.System(5e-7, GRID)
        .add("beam", el.Gaussian(15e-6))
        .add("it", registry.find("elements", name)(**ARGUMENTS[name]))
    )
    with pytest.raises(osy.OptisysError, match="Give the source a polarization"):
        system.connect("beam", f"it.{system['it'].inputs[0]}")()


@pytest.mark.parametrize(
    ("name", "key"),
    [
        (name, key)
        for name, arguments in ARGUMENTS.items()
        for key, value in arguments.items()
        if np.asarray(value).dtype.kind in "fc" and (name, key) not in {("relay_4f", "f1"), ("relay_4f", "f2")}
    ],
)
def test_every_number_has_the_gradient_of_finite_differences(name, key):
    start = torch.as_tensor(np.asarray(ARGUMENTS[name][key]))
    direction = torch.as_tensor(np.random.default_rng(1).uniform(0.5, 1, start.shape)) * start.abs().max()

    def measured(amount):
        system = build(name, **{key: start + amount * direction})
        metrics = system().metrics.get("it", {})
        scales = build(name)().metrics.get("it", {})
        total = sum((value / (scales[key].abs() + 1e-30)).sum() for key, value in metrics.items())
        return total if metrics else probe(outputs(system)[0])

    assert slope_by_autograd(measured, 0.0) == approx(slope_by_differences(measured, 0.0, 2e-7), rel=1e-4, abs=1e-6)


@every_element
@pytest.mark.parametrize("vector", [False, True])
def test_the_device_is_followed(name, device, vector):
    system, on_cpu = build(name, vector).to(device), build(name, vector)
    found, metrics = samples(system), system().metrics.get("it", {})
    assert found.device.type == device.type and all(value.device.type == device.type for value in metrics.values())
    if device.type != "meta":
        assert error(found.cpu(), samples(on_cpu)) < 1e-10
        for key, value in on_cpu().metrics.get("it", {}).items():
            assert torch.allclose(metrics[key].cpu(), value, rtol=1e-9, atol=1e-9 * float(value.abs().max()))


def test_a_users_own_element_and_propagator_work_and_train():
    class Wedge(osy.ThinElement):
        def __init__(self, angle: osy.Angle):
            super().__init__()
            self.angle = angle

        def transmission(self, grid, wavelength):
            return torch.exp(2j * torch.pi / wavelength * self.angle * grid.x)

    class Paraxial(osy.Propagator):
        def forward(self, field, distance, to):
            fx, fy = (
                torch.fft.fftfreq(n, pitch, dtype=torch.float64) for n, pitch in zip(to.samples, to.pitch, strict=True)
            )
            phase = -torch.pi * field.wavelength * distance * (fx**2 + fy[:, None] ** 2)
            return osy.Field(torch.fft.ifft2(torch.fft.fft2(field.data) * torch.exp(1j * phase)), to, field.wavelength)

    assert Wedge("2 mrad").angle == 0.002
    angle = torch.nn.Parameter(torch.tensor(0.0, dtype=torch.float64))
    system = chain(el.Gaussian(10e-6), Wedge(angle), grid=GRID).add("screen", el.Detector())
    system.connect("1", "screen", "0.5 mm", Paraxial())
    osy.optimize(system, lambda result: (result.metrics["screen"]["centroid"][0] - 5e-6) ** 2)
    assert angle.item() == approx(0.01, rel=1e-4)
