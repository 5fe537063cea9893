"""A system is a torch module in full: its state, its transforms, autocast and pickles."""

import copy
import io
import subprocess
import sys

import pytest
import torch
from torch import func
from torch.autograd import forward_ad
from truth import approx, chain, coarse, slope_by_differences

import optisys as osy
from optisys import elements as el

GRID = osy.Grid(48, 4e-6)
PEAK = [{"maximize": "camera.peak"}]


def number(value):
    return torch.tensor(value, dtype=torch.float64)


def parameter(value):
    return torch.nn.Parameter(number(value))


def peak(system, *inputs):
    return system(*inputs).metrics["camera"]["peak"]


@pytest.mark.parametrize(
    ("old", "new", "variables"),
    [
        ("", "", ["gap.distance", "laser.waist"]),
        ("", "", ["f", "wavelength"]),
        ("power: 2 mW", "center: [9 um, 5 um]", ["laser.center.x", "lens.center"]),
        ("thin_lens, focal_length: $f", "metasurface", ["lens.phase"]),
        ("thin_lens, focal_length: $f", "zernike, radius: 0.1 mm, coefficients: {4: 0.5}", ["lens.coefficients.4"]),
        ("name: gap", "name: gap, method: fraunhofer, focal_length: 9 mm", ["gap.focal_length"]),
    ],
)
@pytest.mark.filterwarnings("ignore::optisys.SamplingWarning")
def test_a_design_is_in_the_state_and_a_fresh_copy_takes_it(write, old, new, variables):
    designed, fresh = (osy.load(write(old, new)) for _ in range(2))
    assert not designed.state_dict()
    osy.optimize(designed, variables=variables, objectives=PEAK, steps=3)
    assert peak(designed) > 1.001 * peak(fresh)
    torch.save(designed.state_dict(), stored := io.BytesIO())
    fresh.load_state_dict(torch.load(io.BytesIO(stored.getvalue()), weights_only=True))
    assert peak(fresh) == peak(designed)
    torch.testing.assert_close(fresh.state_dict(), designed.state_dict(), rtol=0, atol=0)


def test_a_state_leaves_other_values_alone_and_refuses_what_it_cannot_place(write):
    designed, other = osy.load(write(), {"gap.distance": parameter(5e-3)}), osy.load(write(), {"wavelength": "600 nm"})
    other.load_state_dict(designed.state_dict())
    assert (other["gap"].distance, other.wavelength) == (5e-3, 600e-9)
    with pytest.raises(RuntimeError, match="Unexpected.*nodes.lens.phase"):
        other.load_state_dict({"nodes.lens.phase": torch.zeros(3, 3)})
    with pytest.raises(osy.OptisysError, match="other than zero"):
        other.load_state_dict({"nodes.lens.focal_length": number(0.0)})


def test_functional_call_and_assign_reach_every_parameter(write):
    start = {"lens.center": (parameter(0.0), 0), "gap.distance": parameter(4e-3), "laser.waist": parameter(4e-5)}
    system = osy.load(write(), start)
    values = {"nodes.lens.center_x": number(3e-5), "edges.1.distance": number(5e-3), "nodes.laser.waist": number(3e-5)}
    expected = peak(osy.load(write(), {"lens.center.x": 3e-5, "gap.distance": 5e-3, "waist": 3e-5}))
    before = peak(system)
    assert func.functional_call(system, values).metrics["camera"]["peak"] == expected != before == peak(system)
    system.load_state_dict(values, assign=True)
    peak(system).backward()
    assert peak(system) == expected and all(item.grad != 0 for item in system.parameters())


@pytest.mark.parametrize("method", ["auto", "easm", "rs", "direct", "fresnel"])
def test_forward_mode_by_distance_after_a_plain_call(method):
    """On the axis a Gaussian beam falls as 1 / (1 + z² / z_R²)."""
    beam, z, rayleigh = chain(el.Gaussian(20e-6), grid=GRID)()["0"], 4e-3, torch.pi * 20e-6**2 / 5e-7

    def axial(distance):
        return osy.propagate(beam, distance, osy.Grid(1, 4e-6), method).irradiance().sum()

    expected = -2 * z / (rayleigh**2 + z**2) * float(axial(number(z)))
    assert float(func.jvp(axial, (number(z),), (number(1.0),))[1]) == approx(expected, rel=1e-3)
    with torch.no_grad(), forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(axial(forward_ad.make_dual(number(z), number(1.0)))).tangent
    assert float(tangent) == approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("address", "value", "others"),
    [
        ("gap.distance", 4e-3, {}),
        ("gap.distance", 4e-3, {"gap.method": "easm", "gap.model": "zoh"}),
        ("gap.distance", 4e-3, {"grid.samples": [64, 1], "camera.grid.samples": [41, 1]}),
        ("gap.distance", 4e-3, {"laser.polarization": "x"}),
        ("gap.distance", 2e-4, {}),
        ("gap.distance", 0.0, {}),
        ("wavelength", 5e-7, {}),
        ("gap.index", 1.2, {}),
        ("f", 8e-3, {}),
        ("lens.diameter", 7.1e-5, {}),
        ("laser.tilt.x", 0.0, {"lens.center.x": 2e-5}),
        ("gap.focal_length", 9e-3, {"gap.method": "fraunhofer"}),
    ],
)
@coarse
def test_every_transform_gives_the_derivative_of_finite_differences(write, address, value, others):
    path = write()

    def measured(value):
        metrics = osy.load(path, others | {address: value})().metrics["camera"]
        return metrics["width"][0] + metrics["centroid"][0]

    step = 1e-4 * value or 1e-6
    expected = approx(slope_by_differences(measured, value, step), rel=2e-3, abs=0)
    for transform in (func.grad, func.jacrev, func.jacfwd):
        assert float(transform(measured)(number(value))) == expected


def test_second_derivatives(write):
    system = osy.load(write(), {"lens.focal_length": parameter(8e-3)})

    def measured(value):
        return func.functional_call(system, {"nodes.lens.focal_length": value}).metrics["camera"]["width"][0]

    expected = slope_by_differences(lambda value: func.grad(measured)(number(value)), 8e-3, 1e-6)
    for second in (func.hessian(measured), func.jacfwd(func.jacfwd(measured)), func.grad(func.grad(measured))):
        assert float(second(number(8e-3))) == approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "key", "values"),
    [
        ("", "", "lens.focal_length", number([7e-3, 8e-3, 9e-3])),
        ("$f}", "$f, diameter: 1 mm}", "lens.diameter", number([5e-5, 7e-5, 9e-5])),
        ("2 mW", "2 mW, polarization: left", "laser.waist", number([3e-5, 3.5e-5, 4e-5])),
        ("thin_lens, focal_length: $f", "metasurface", "lens.phase", torch.rand(3, 64, 64, dtype=torch.float64) / 9),
    ],
)
@coarse
def test_vmap_is_a_loop_and_so_is_its_gradient(write, old, new, key, values):
    system = osy.load(write(old, new), {key: torch.nn.Parameter(values[0].clone())})

    def measured(value):
        return func.functional_call(system, {f"nodes.{key}": value}).metrics["camera"]["width"][0]

    for function in (measured, func.grad(measured)):
        looped = torch.stack([function(value) for value in values])
        torch.testing.assert_close(func.vmap(function)(values), looped, rtol=1e-8, atol=1e-18)


def test_vmap_over_fed_fields_keeps_its_warnings():
    system = chain(el.Plane(), el.ThinLens(2e-3), grid=osy.Grid(96, 4e-6)).add("camera", el.Detector())
    system.connect("1", "camera", 1e-3)
    beams = chain(el.Gaussian(number([[15e-6], [20e-6], [70e-6]])), grid=system.grid)()["0"]

    def measured(data):
        return peak(system, {"0": osy.Field(data, beams.grid, 5e-7)})

    torch.testing.assert_close(func.vmap(measured)(beams.data[:2]), measured(beams.data[:2]), rtol=1e-12, atol=0)
    with pytest.warns(osy.SamplingWarning, match="ThinLens is under-sampled"):
        func.vmap(measured)(beams.data)


def test_what_a_transform_cannot_do_is_refused(write):
    with pytest.raises(osy.OptisysError, match="vmap cannot map over a distance"):
        func.vmap(lambda value: peak(osy.load(write(), {"gap.distance": value})))(number([3e-3, 4e-3]))
    with pytest.raises(osy.OptisysError, match="a grid is fixed"):
        func.jacfwd(lambda value: peak(osy.load(write(), {"grid.pitch": value})))(number(4e-6))
    with pytest.raises(osy.OptisysError, match="cannot be trained"):
        func.jacfwd(lambda f: chain(el.Gaussian(2e-5), el.Relay4f(f, 1e-2, model="ideal"), grid=GRID)()["1"].power())(
            number(1e-2)
        )
    with pytest.raises(osy.OptisysError, match="loop.*Use backward"):
        func.jacfwd(lambda value: osy.load("cavity", {"detuning": value})()["transmitted"].power())(number(5e-9))


def test_autocast_does_no_harm(write):
    overrides = {"dtype": "complex64", "gap.method": "fast_rs", "camera.grid": {"x": [0, 2e-6, 9e-6], "y": [0, 3e-6]}}
    system = osy.load(write(), overrides)
    plain = system()
    with torch.autocast("cpu"):
        found = system()
        power = found["camera"].power()
    torch.testing.assert_close((found.metrics, power), (plain.metrics, plain["camera"].power()), rtol=0, atol=0)


def test_a_real_dtype_drops_no_imaginary_part():
    values = torch.full((48, 48), 0.6j, dtype=torch.complex128)
    system = chain(el.PlaneWave(), el.Mask(torch.nn.Parameter(values)), el.Mask(values), grid=GRID).to(torch.float64)
    assert float(system()["2"].power().detach()) == approx(0.6**4)


def test_a_copy_is_a_system_of_its_own(write):
    system = osy.load(write(), {"lens.center": (parameter(0.0), 0)})
    osy.optimize(system, variables=["f"], objectives=PEAK, steps=1)
    before, twin = peak(system), copy.deepcopy(system)
    assert peak(twin) == before
    twin["lens"].center[0].data += 3e-5
    assert peak(twin) != before == peak(system)


def test_the_packs_are_attributes_in_a_fresh_process():
    program = "import optisys as osy; print(osy.propagators.Auto.__name__, osy.elements.Plane.__name__)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["Auto", "Plane"]
