"""Whole systems on the emulated device, which refuses mixed devices and counts its work."""

import pytest
import torch
from emulated_device import DEVICE
from truth import approx, chain, error, random_field

import optisys as osy
from optisys import elements as el
from optisys.optimization.problem import read_problem
from optisys.optimization.session import Session
from optisys.runtime.ranks import Ranks

PEAK = [{"maximize": "camera.peak"}]


def test_a_warm_pass_of_the_oalqg_takes_few_operations_and_reads(counts):
    system = osy.load("oalqg")
    system["metasurface"].phase = torch.nn.Parameter(system["metasurface"].phase)
    system.to(DEVICE)
    for _ in range(2):
        counts.reset()
        system().metrics["atoms"]["uniformity"].backward()
    assert counts.kernels <= 400 and counts.reads <= 3
    assert system["metasurface"].phase.grad.abs().max() > 0


def test_a_training_step_with_no_grids_draws_nothing_on_the_cpu(counts, monkeypatch):
    system = osy.load("oalqg", {"grid": "auto", "tolerance": 1e-2})
    system["metasurface"].phase = torch.nn.Parameter(system["metasurface"].phase)
    system.to(DEVICE)()
    monkeypatch.delattr("optisys.fields.band_limited_edges.scanned")
    phase = system["metasurface"].phase
    with torch.no_grad():
        phase += 1e-3
    counts.reset()
    system().metrics["atoms"]["uniformity"].backward()
    assert counts.kernels <= 500 and counts.reads <= 3 and phase.grad.abs().max() > 0


@pytest.mark.parametrize(
    ("method", "distance", "window"),
    [
        ("fast_rs", 0.05, osy.Grid(200, 1e-6)),
        ("auto", 1e-4, osy.Grid(150, 1e-6)),
        ("easm", 2e-2, osy.Grid(200, 0.5e-6)),
        ("fresnel", 2e-2, osy.Grid(30, 2e-6)),
    ],
)
@pytest.mark.filterwarnings("ignore::optisys.SamplingWarning")
def test_a_batch_takes_no_more_operations_than_one_field(counts, method, distance, window):
    system = osy.System(5e-7).add("in", el.Plane()).add("camera", el.Detector(), window)
    system.connect("in", "camera", distance, method).to(DEVICE)

    def work(batch):
        field = random_field(osy.Grid(150, 1e-6), batch=batch).to(DEVICE)
        field.data.requires_grad_()
        for _ in range(2):
            field.data.grad = None
            counts.reset()
            system({"in": field}).metrics["camera"]["peak"].sum().backward()
        return counts.kernels, counts.reads

    batch, one, bare = work((16,)), work((1,)), work(())
    assert batch <= one and batch <= bare and batch[1] <= 1


@pytest.mark.parametrize(
    "window", [osy.Grid((230, 41), 3e-6, (1e-4, 0)), osy.Grid.from_axes([0, 1e-6, 9e-5], [0, 4e-4])]
)
def test_whole_banded_matrices_and_their_adjoints_are_the_blocked_ones(counts, window):
    field = random_field(osy.Grid((300, 170), 1e-6), batch=(2,))

    def run(device):
        data = field.data.to(device, copy=True).requires_grad_()
        found = osy.propagate(field.replace(data), 0.05, window, "fast_rs", tolerance=1e-11)
        return found.data.cpu(), torch.autograd.grad(found.power().sum(), data)[0].cpu()

    assert max(map(error, run(DEVICE), run("cpu"))) < 1e-10 and counts.by_name["bmm"]


def test_routes_are_priced_for_the_device(counts):
    on_cpu, on_device = (osy.load("oalqg").to(device).plan().steps[3] for device in ("cpu", DEVICE))
    assert on_device.seconds < on_cpu.seconds / 5 and (on_cpu.operator, on_device.operator) == ("fast_rs", "rs")


def test_arrays_and_fed_fields_go_to_the_device(counts):
    grid = osy.Grid(16, 1e-6)
    parts = el.Plane(), el.Mask(torch.ones(16, 16) * 0.5j), el.Metasurface(), el.DMD(8e-6, pattern=torch.ones(2, 2))
    system = chain(*parts, grid=grid).to(DEVICE)
    assert {system["1"].values.device, system["2"].phase.device, system["3"].pattern.device} == {DEVICE}
    found = system({"0": random_field(grid)})
    assert found["0"].device == found["3"].device == DEVICE
    assert error(found["3"].data.cpu(), 0.5j * random_field(grid).data) < 1e-14
    assert system.cpu()["1"].values.is_cpu


@pytest.mark.parametrize("name", ["cavity", "mach_zehnder", "high_na_focus", "mode_sorter"])
def test_a_bundled_system_gives_the_cpus_metrics(counts, name):
    found, expected = (osy.load(name).to(device)().metrics for device in (DEVICE, "cpu"))
    for detector, metrics in expected.items():
        assert float(found[detector]["power"].sum()) == approx(float(metrics["power"].sum()), abs=1e-5)


@pytest.mark.parametrize("method", ["lbfgs", "adam"])
def test_the_optimiser_keeps_its_vectors_on_the_device(counts, write, tmp_path, method):
    def run(device, resume=False, steps=3):
        center = torch.nn.Parameter(torch.tensor(9e-6, dtype=torch.float64))
        system = osy.load(write("thin_lens, focal_length: $f", "metasurface"), {"laser.center": (center, 0.0)}).to(
            device
        )
        variables = {"lens.phase": {"blur": 1}, "gap.distance": {"min": "3 mm", "max": "5 mm"}, "laser.center": {}}
        block = {"variables": variables, "objectives": PEAK, "scenarios": [{}, {"waist": 35e-6}], "method": method}
        session = Session(read_problem(system, block | {"steps": steps}), Ranks(), tmp_path / f"{device}.pt")
        session.run(resume)
        return session.descent, system

    (descent, system), (expected, _) = run(DEVICE), run("cpu")
    state = [item for values in descent.optimizer.state.values() for item in values.values() if torch.is_tensor(item)]
    assert {item.device for item in (descent.coordinates, system["lens"].phase, *state) if item.ndim} == {DEVICE}
    assert descent.history[-1]["loss"] == approx(expected.history[-1]["loss"], rel=1e-4)
    assert run(DEVICE, resume=True, steps=4)[0].step == 4
