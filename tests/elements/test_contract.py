"""One contract for every registered element."""

import copy
import pickle
import warnings

import numpy as np
import pytest
import torch
from examples_of_elements import ARGUMENTS, POLARISING, WITH_NO_GRID
from truth import approx, chain, error, probe, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el
from optisys.runtime import registry

GRID = osy.Grid((48, 41), (2e-6, 2.3e-6), (3e-6, -1e-6))

OWN_TESTS = {"curvatures", "offsets", "polarization_gradients"}  # of traps: they are interpolated along z, and may be 0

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
    names = {*ARGUMENTS, "dipole", "extended_source", "lens", "objective", "slab", "volume"}  # which have their own
    assert names == set(registry.names("elements")), "give it an entry point, and a row in examples_of_elements.py"
    assert {registry.find("elements", name).__name__ for name in names} == set(el.__all__)


@pytest.mark.parametrize("name", sorted(ARGUMENTS.keys() - {"subsystem"}))  # which is changed through its nodes
def test_every_argument_can_be_assigned(name):
    element = registry.find("elements", name)(**ARGUMENTS[name])
    assert element.current_arguments().keys() == vars(element).get("_live", set())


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
        if key not in {"mtf_frequencies", *OWN_TESTS}:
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
        total = sum(
            (value / (scales[key].abs() + 1e-30)).sum() for key, value in metrics.items() if key not in OWN_TESTS
        )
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


# Each grid has another screen, and the subsystem keeps the grid of its file.
@pytest.mark.parametrize("name", sorted(ARGUMENTS.keys() - {"phase_screen", "subsystem"}))
def test_with_no_grid_an_element_gives_the_light_of_a_fine_one(name):
    """The complex field behind a Fresnel step. An endless wave needs an iris, and a relay's lit rims cost too much."""
    changes = WITH_NO_GRID | {"plane_wave": {"power": 1.0, "irradiance": 1.0}, "relay_4f": {"na": None}}

    def behind(grid):
        system = build(name, settings={"grid": grid}, **changes.get(name, {}))
        last = f"it.{system['it'].outputs[0]}"
        if name == "plane_wave":
            system.add("iris", el.Aperture("circle", 50e-6)).connect(last, last := "iris")
        system.add("end", el.Detector(), osy.Grid(9, 8e-6)).connect(last, "end", 3e-3, "fresnel")
        with warnings.catch_warnings():  # the pole is in Ez, which is not compared
            warnings.filterwarnings("ignore", ".*pole at grazing waves")
            return system()["end"].components()

    free, given = behind(None), behind(osy.Grid(512, 0.25e-6))
    if name in ("flat_top", "point_source", "field_source"):  # a grid dims their edges, and then restores the power
        assert 1 < given.norm() / free.norm() < 1.003
        given = given * free.norm() / given.norm()
    assert error(free, given) < 1e-3


PASSIVE = sorted(name for name in ARGUMENTS if registry.find("elements", name).inputs and name != "subsystem")
STEEP = {  # each then turns the light by some tens of degrees
    "thin_lens": {"focal_length": 2e-5, "na": None},
    "cylindrical_lens": {"focal_length": 2e-5, "diameter": None},
    "grating": {"period": 1e-6, "profile": "blazed", "depth": 2 * np.pi, "duty": 0.5, "rotation": np.pi},
    "mirror": {"radius": None, "diameter": None, "tilt": (-0.2, 0.0), "flip": None},
    "zernike": {"coefficients": {2: -90.0}},
    "axicon": {"angle": 0.4, "center": (2e-5, 0.0)},
    "relay_4f": {"f1": 2e-5, "f2": 2e-5, "na": None},
}


@pytest.mark.parametrize("name", PASSIVE)
@pytest.mark.parametrize("polarization", [None, "y"])
def test_with_no_grid_no_passive_element_raises_the_power(name, polarization):
    """The light arrives at 0.5 rad. Had s light kept its amplitude on turning to the axis, it would gain 14 %."""
    element = registry.find("elements", name)(**ARGUMENTS[name] | WITH_NO_GRID.get(name, {}) | STEEP.get(name, {}))
    beam = el.Gaussian(
        4e-6,
        direction=(0.5 * (name != "relay_4f"), 0),
        polarization=polarization or ("x" if name in POLARISING else None),
    )
    system = osy.System(505e-9, tolerance=1e-2).add("beam", beam).add("it", element)
    system.connect("beam", f"it.{element.inputs[0]}")
    for port in element.outputs:
        system.add(port, el.Detector()).connect(f"it.{port}", port)
    metrics = system().metrics
    assert 0 < sum(float(metrics[port]["power"]) for port in element.outputs) < 1.002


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
