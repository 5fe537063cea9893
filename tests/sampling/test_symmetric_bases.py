"""The radial and the separable bases: against truths at real sizes, and against Cartesian grids on small benches."""

import warnings

import numpy as np
import pytest
import symmetric_rows as rows
import torch
from benches import bench
from lens_truth import DOUBLET, SINGLET, by_point_eikonal, disc
from truth import approx, error

import optisys as osy
from optisys import elements as el
from optisys.runtime import registry

RED = 633e-9


def basis(system):
    return system.plan().steps[-1]._basis


@pytest.mark.parametrize("row", rows.ROWS, ids=lambda row: row.__name__)
def test_a_real_bench_is_right_with_no_warning(row):
    system, judged = row()
    assert judged(system()) < 1e-3 and basis(system) != "Cartesian"


def test_poissons_spot_at_a_fresnel_number_of_100000():
    system, judged = rows.poissons_spot(2 * (1e5 * RED * 0.1) ** 0.5)
    assert judged(system()) < 1e-3


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-8])
def test_the_tolerance_is_met(tolerance):
    system, judged = rows.poissons_spot(5e-3)
    system.tolerance = tolerance
    assert judged(system()) < tolerance and basis(system) == "radial"


def test_a_zone_far_out_on_a_lens_comes_to_a_focus_in_the_window():
    """The singlet's paraxial focus lies 1.3 mm farther on."""
    system = bench(RED, el.FlatTop("circle", 6e-3), el.Lens(SINGLET), 0.0237, view(1e-5, 0))
    truth = by_point_eikonal(SINGLET, RED, disc(6e-3), 0.0237, osy.Grid((3, 1), 1e-5 / 3), (300, 48))
    assert error(system()["end"].data[10, 3::7], truth[0]) < 1e-3 and basis(system) == "radial"


def beam(**more):
    return el.Gaussian(3e-4, **more)


def iris(size=6e-4, **more):
    return el.Aperture("circle", size, **more)


def square(size=6e-4, **more):
    return el.Aperture("square", size, **more)


def view(size=1e-3, center=(1e-4, -5e-5)):
    return el.Detector(), osy.Grid(21, size / 21, center)


AWAY, ROW = (2e-4, 1e-4), np.linspace(0, 3, 7) ** 2


def circle(size):
    return {"shape": "circle", "size": size}


ROUND = {
    "objective": lambda: [beam(), el.Objective(0.5, 1e-3)],
    "plane_wave": lambda: [el.PlaneWave(irradiance=1.0), el.Annulus(4e-4)],
    "flat_top": lambda: [el.FlatTop("circle", 6e-4)],
    "height_map": lambda: [beam(), el.HeightMap(2e-7 * torch.arange(8.0).sin(), 5e-5, 1.5)],
    "gaussian": lambda: [beam(center=(6e-5, 2e-5), tilt=(5e-4, 0)), iris()],
    "hermite_gauss": lambda: [el.HermiteGauss(3e-4, m=1, n=2), iris()],
    "laguerre_gauss": lambda: [el.LaguerreGauss(3e-4, l=-2, p=1), iris()],
    "point_source": lambda: [el.PointSource(-0.1, 0.004)],
    "aperture": lambda: [beam(), iris((6e-4, 6.3e-4), rotation=0.3), 0.03, iris(7e-4, center=(1e-5, 5e-6))],
    "annulus": lambda: [beam(), el.Annulus(4e-4, 6e-4)],
    "thin_lens": lambda: [beam(center=AWAY), el.ThinLens(0.1, diameter=6e-4, center=AWAY)],
    "cylindrical_lens": lambda: [beam(), iris(), el.CylindricalLens(0.5)],
    "axicon": lambda: [beam(), el.Axicon(3e-3)],
    "vortex_plate": lambda: [beam(), el.VortexPlate(2, rotation=0.4)],
    "zone_plate": lambda: [beam(), el.ZonePlate(0.06, diameter=1e-3)],
    "zernike": lambda: [beam(), el.Zernike({4: 0.3, 5: 0.2, 8: 0.4}, 4e-4)],
    "formula": lambda: [beam(), el.Formula("2 * (r / 0.4 mm)^4 + phi", "r / 0.3 mm * exp(-(r / 0.5 mm)^2)")],
    "pupil": lambda: [beam(), el.Pupil(circle(7e-4), circle(2e-4), circle(4e-4) | {"phase": 1.0})],
    "mirror": lambda: [beam(), 0.01, el.Mirror(0.8, 0.2, 7e-4, tilt=(1e-4, 0))],
    "polarizer": lambda: [beam(polarization="radial"), 0.02, el.Polarizer(0.3)],
    "wave_plate": lambda: [beam(polarization="left"), el.WavePlate(np.pi, "radial")],
    "slab": lambda: [beam(), iris(), 0.01, el.Slab(3e-3, 1.5)],
    "lens": lambda: [beam(center=(3e-5, 0)), iris(), 0.01, el.Lens(DOUBLET)],
    "plane": lambda: [beam(), iris(), 0.02, el.Plane()],
    "detector": lambda: [beam(), iris(), 0.02, el.Detector(1e-3)],
    "relay_4f": lambda: [beam(), iris(), 0.02, el.Relay4f(0.05, 0.1, na=0.01, model="ideal")],
}
METERS = {
    "fiber": lambda: [beam(), iris(), el.ThinLens(0.01), 0.01, el.Fiber(waist=7e-6)],
    "camera": lambda: [beam(), iris(), 0.05, el.Camera(pixels=16, pixel_pitch=5e-5)],
    "site_array": lambda: [beam(), iris(), 0.05, el.SiteArray(3, 2e-4, radius=5e-5)],
    "psf_meter": lambda: [
        *(el.FlatTop("circle", 1e-3), el.Zernike({4: 0.3}, 5e-4), el.ThinLens(0.02), 0.02),
        el.PSFMeter(radii=[1e-5], pupil_distance=0.02, periods=[4e-5], window=1e-4),
    ],
}
SPLITTERS = {"beam_splitter": lambda: el.BeamSplitter(0.3), "polarizing_splitter": lambda: el.PolarizingSplitter(0.4)}
NOT_ROUND = {
    *("field_source", "gaussian_schell", "extended_source", "slit", "polygon", "mask", "lenslet_array", "grating"),
    *("phase_screen", "jones_mask", "metasurface", "pillar_metasurface", "dmd", "slm", "wavefront_map", "subsystem"),
    *("aod", "dipole", "trap_array", "rough_surface", "deformable_mirror", "segmented_mirror", "volume"),
}
SEPARABLE = {
    "square": lambda: [beam(center=(5e-5, 2e-5), tilt=(5e-4, 0)), square((6e-4, 5e-4)), 0.03, square(center=(0, 5e-5))],
    "slits": lambda: [el.HermiteGauss(3e-4, m=1, n=2), el.Slit(1e-4, 2, 3e-4)],
    "grating": lambda: [beam(), square(), el.Grating(1e-4, "binary", depth=2.0)],
    "cylinder": lambda: [el.FlatTop("square", 6e-4), el.CylindricalLens(0.2, profile="parabolic")],
    "slm": lambda: [beam(), el.SLM(1e-4, phase=np.add.outer(ROW, ROW[::-1]), fill_factor=0.9)],
}


def assert_agreement(make, expected, request):
    """Run a bench in its own basis, and again on Cartesian grids."""
    found, own = (system := make())(), basis(system)
    request.getfixturevalue("cartesian")
    with warnings.catch_warnings():  # Cartesian grids cannot always rule out the light that they omit
        warnings.filterwarnings("ignore", ".*may not be met", osy.SamplingWarning)
        other = (system := make())()
    assert (own, basis(system)) == (expected, "Cartesian")
    if has_same_window := (field := found["end"]).grid == other["end"].grid:
        parts = ("e", "h") if isinstance(field, osy.VectorField) else ("data",)
        assert all(error(getattr(field, part), getattr(other["end"], part)) < 1e-3 for part in parts)
    for node, metrics in other.metrics.items():
        for name, value in metrics.items():
            if name == "width" and not has_same_window:  # behind a hard edge it grows with the window
                continue
            scale = metrics["width" if name == "centroid" else name].abs().max()
            assert found.metrics[node][name].double().numpy() == approx(value.double(), abs=2e-3 * float(scale)), name


def test_every_element_is_tried_or_is_not_round():
    assert {*ROUND, *METERS, *SPLITTERS, *NOT_ROUND} == set(registry.names("elements"))


@pytest.mark.parametrize("name", [*ROUND, *METERS])
def test_the_radial_basis_agrees_with_the_cartesian(name, request):
    parts = METERS.get(name) or (lambda: [*ROUND[name](), 0.05, view()])
    assert_agreement(lambda: bench(RED, *parts()), "radial", request)


@pytest.mark.parametrize("name", SPLITTERS)
def test_an_interferometer_agrees_with_the_cartesian(name, request):
    def joined():
        system = osy.System(RED).add("laser", beam(polarization="x" if "polar" in name else None)).add("iris", iris())
        system.add("split", SPLITTERS[name]()).add("lens", el.ThinLens(0.2)).add("end", *view())
        first, second = (f"split.{port}" for port in system["split"].outputs)
        system.connect("laser", "iris").connect("iris", f"split.{system['split'].inputs[0]}", 0.01).connect(
            first, "end", 0.05
        )
        return system.connect(second, "lens", 0.02).connect("lens", "end", 0.04)

    assert_agreement(joined, "radial", request)


@pytest.mark.parametrize("name", SEPARABLE)
def test_the_separable_basis_agrees_with_the_cartesian(name, request):
    assert_agreement(lambda: bench(RED, *SEPARABLE[name](), 0.05, view(), method="fresnel"), "separable", request)


@pytest.mark.parametrize("polarization", [None, "x"])
def test_a_tight_focus_agrees_with_the_cartesian(polarization, request):
    def make():
        system = osy.System(RED).add("pupil", el.Gaussian(1e-3, polarization=polarization))
        return system.add("end", *view(2e-6, (1e-7, 0))).connect(
            "pupil", "end", 3e-7, "debye", focal_length=1e-3, na=0.9
        )

    assert_agreement(make, "radial", request)


def relay(stop=iris, wavelength=RED, size=6e-4, f=0.1, z=0.05, x=0.0, tilt=0.0, **settings):
    def pair(value):
        return torch.stack(torch.broadcast_tensors(torch.as_tensor(value, dtype=torch.float64), torch.zeros(())), -1)

    lens = el.ThinLens(f, profile="parabolic"), stop(2e-3)
    parts = beam(tilt=pair(tilt)), stop((size, size), center=pair(x)), 0.02, *lens, z, view()
    return bench(wavelength, *parts, **{"method": "auto" if stop is iris else "fresnel"} | settings)


VALUES = {"wavelength": RED, "size": 6e-4, "f": 0.1, "z": 0.05, "x": 0.0, "tilt": 0.0}
STEPS = {"wavelength": 2e-14, "size": 1e-6, "f": 1e-4, "z": 2e-9, "x": 1e-6, "tilt": 1e-6}


@pytest.mark.parametrize("stop", [iris, square])
@pytest.mark.parametrize("name", VALUES)
def test_derivatives_in_both_modes_agree_with_differences(stop, name):
    """A decentre or a tilt of zero leaves the light round, and its derivative is not."""
    value, step = torch.tensor(VALUES[name], dtype=torch.float64), STEPS[name]

    def field(value, tolerance=1e-3):
        data = (system := relay(stop, **{name: value}, tolerance=tolerance))()["end"].data
        return data, system

    ends = [field(value + count * step, 1e-6)[0] for count in (-2, -1, 1, 2)]
    truth = (ends[0] - 8 * ends[1] + 8 * ends[2] - ends[3]) / (12 * step)
    assert error(torch.func.jvp(lambda value: field(value)[0], (value,), (torch.ones_like(value),))[1], truth) < 1e-3
    data, system = field(value.requires_grad_())
    (slope,) = torch.autograd.grad((data * truth.conj()).real.sum(), value)
    assert float(slope) == approx(float(truth.norm() ** 2), 1e-3) and basis(system) != "Cartesian"


def test_the_derivative_by_a_lens_surface():
    def peak(radius):
        lens = el.Lens([DOUBLET[0] | {"radius": radius}, *DOUBLET[1:]])
        system = bench(RED, el.FlatTop("circle", 6e-3), 0.01, lens, 0.0965, view(1e-4, 0), tolerance=1e-4)
        assert basis(system) == "radial"
        return system()["end"].data[10, 10].abs()

    radius = torch.tensor(DOUBLET[0]["radius"], dtype=torch.float64, requires_grad=True)
    with torch.no_grad():
        truth = (peak(radius + 1e-6) - peak(radius - 1e-6)) / 2e-6
    assert float(torch.autograd.grad(peak(radius), radius)[0]) == approx(float(truth), 2e-3)


@pytest.mark.parametrize("stop", [iris, square])
@pytest.mark.parametrize(
    ("name", "values"), [("wavelength", [5e-7, 7e-7]), ("z", [0.03, 0.1]), ("size", [3e-4, 5e-3]), ("x", [0.0, 2e-5])]
)
def test_each_member_of_a_batch_is_its_own_run(stop, name, values):
    system = relay(stop, **{name: torch.tensor(values, dtype=torch.float64)})
    for found, value in zip(system()["end"].data, values, strict=True):
        assert error(found, relay(stop, **{name: value})()["end"].data) < 1e-3
    assert basis(system) != "Cartesian"


@pytest.mark.parametrize("stop", [iris, square])
@pytest.mark.parametrize("factor", [1.0001, 1.02, 1.3, 0.4])
def test_a_changed_value_gives_what_a_fresh_system_does(stop, factor):
    system, values = relay(stop), {}
    changes = ("1", "size", "size"), ("2", "focal_length", "f"), ("to_end", "distance", "z")
    for part, argument, name in changes:
        system()
        values[name] = factor * VALUES[name]
        setattr(system[part], argument, values[name])
        assert error(system()["end"].data, relay(stop, **values)()["end"].data) < 1e-3


def test_a_bench_that_loses_its_symmetry_is_planned_again():
    system = bench(RED, *SEPARABLE["slm"](), 0.05, view(), method="fresnel")
    system()
    system["1"].phase = phase = np.outer(ROW, ROW) / 30
    fresh = bench(RED, beam(), el.SLM(1e-4, phase=phase, fill_factor=0.9), 0.05, view(), method="fresnel")
    assert error(system()["end"].data, fresh()["end"].data) < 1e-3 and basis(system) == "Cartesian"


@pytest.mark.parametrize("stop", [iris, square])
def test_single_precision(stop):
    found = (system := relay(stop, dtype="complex64"))()["end"]
    assert found.dtype == torch.complex64 and error(found, relay(stop)()["end"]) < 1e-3 and basis(system) != "Cartesian"


@pytest.mark.parametrize("device", ["accelerator"], indirect=True)
@pytest.mark.parametrize("name", ["gaussian", "zone_plate", "wave_plate", "slab", "lens", "slm", "psf_meter"])
def test_the_device_is_followed(name, device):
    parts = METERS.get(name) or (lambda: [*(ROUND | SEPARABLE)[name](), 0.05, view()])
    system = bench(RED, *parts(), method="fresnel" if name == "slm" else "auto")
    expected, found = system(), system.to(device)()
    data = found["end"].components()
    assert data.device.type == device.type and basis(system) != "Cartesian"
    assert error(data.cpu(), expected["end"].components()) < 1e-6
    assert error(found.metrics["end"]["peak"].cpu(), expected.metrics["end"]["peak"]) < 1e-6
