import numpy as np
import pytest
import torch
from conftest import SMALL_SYSTEM
from truth import approx, chain, coarse, error, slope_by_differences

import optisys as osy
from optisys import elements as el
from optisys.files.variants import variant
from optisys.optimization.loss import Loss
from optisys.optimization.problem import read_problem
from optisys.runtime.ranks import Ranks

PEAK = [{"maximize": "camera.peak"}]


def gaussian_focus(focal_length, waist):
    """Where a beam of 2 mW comes to its waist behind a lens, and its peak irradiance there."""
    ratio = focal_length * 500e-9 / (np.pi * waist**2)
    return focal_length / (1 + ratio**2), 2 * 2e-3 / (np.pi * waist**2) * (1 + ratio**-2)


@pytest.mark.parametrize(("start", "method"), [("0.3 mm", None), ("40 mm", None), ("10 mm", "adam")])
def test_a_distance_finds_the_focus_from_a_poor_start(write, start, method):
    system = osy.load(write(), {"gap.distance": start})
    osy.optimize(system, variables=["gap.distance"], objectives=PEAK, method=method)
    distance, peak = gaussian_focus(8e-3, 40e-6)
    assert float(system().metrics["camera"]["peak"]) == approx(peak, rel=1e-3)
    assert system["gap"].distance == approx(distance, rel=0.02)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_parameters_are_the_default_variables(write, dtype):
    distance = torch.nn.Parameter(torch.tensor(0.02, dtype=dtype))
    osy.optimize(
        osy.load(write(), {"gap.distance": distance}), loss=lambda result: -result.metrics["camera"]["peak"], steps=30
    )
    assert distance.item() == approx(gaussian_focus(8e-3, 40e-6)[0], rel=5e-3)


@pytest.mark.parametrize("bounds", [{"min": "2 mm", "max": "4.2 mm"}, {"max": "4.2 mm"}])
def test_bounds_hold_throughout(write, bounds):
    system = osy.load(write())
    history = osy.optimize(system, variables={"gap.distance": bounds}, objectives=PEAK)
    assert max(row["gap.distance"] for row in history) <= 4.2e-3
    assert system["gap"].distance == approx(4.2e-3, rel=1e-5)


def test_a_shared_parameter_moves_all_its_uses_and_is_saved(write, tmp_path):
    system = osy.load(write())
    lens = system["lens"]
    osy.optimize(system, variables=["f"], objectives=[{"target": "camera.width.x", "value": "29 um"}])
    assert system["gap"].distance == lens.focal_length / 2 != 4e-3
    system.save(tmp_path / "best.yaml")
    assert "$f / 2" in (tmp_path / "best.yaml").read_text()
    assert float(osy.load(tmp_path / "best.yaml")().metrics["camera"]["width"][0]) == approx(29e-6, rel=1e-5)


def test_a_position_that_starts_at_zero(write):
    system = osy.load(write())
    osy.optimize(
        system, variables=["lens.center"], objectives=[{"target": "camera.centroid", "value": ["6 um", "-3 um"]}]
    )
    assert system["lens"].center.tolist() == approx([12e-6, -6e-6], rel=1e-3)


def test_a_limit_holds_against_another_objective(write):
    system = osy.load(write(), {"gap.distance": "1 mm"})
    osy.optimize(system, variables=["gap.distance"], objectives=[*PEAK, {"above": "camera.width.x", "value": "30 um"}])
    assert 30e-6 <= float(system().metrics["camera"]["width"][0]) < 30.5e-6


@pytest.mark.parametrize(("combine", "best"), [("mean", 0.0), ("worst", 10e-6)])
def test_scenarios_by_mean_or_worst_case(write, combine, best):
    system = osy.load(write(), {"laser.center.x": "3 um"})
    objectives = [lambda result: 1 + (result.metrics["camera"]["centroid"][0] / 3e-6) ** 2]
    scenarios = [{"lens.center.x": value} for value in ("10 um", "10 um", "10 um", "-30 um")]
    osy.optimize(system, variables=["laser.center.x"], objectives=objectives, scenarios=scenarios, combine=combine)
    assert system["laser"].center[0] == approx(best, abs=0.3e-6)


class Counting(osy.Element):
    calls = 0

    def forward(self, field):
        Counting.calls += 1
        return field


@pytest.mark.parametrize("combine", ["mean", "worst"])
@coarse
def test_the_shared_part_runs_once_and_the_gradient_is_right(combine):
    system = chain(el.Gaussian(30e-6), el.ThinLens(8e-3), Counting(), grid=osy.Grid(64, 4e-6))
    system.add("stop", el.Aperture("circle", 50e-6)).add("camera", el.Detector())
    system.connect("2", "stop", 2e-3).connect("stop", "camera", 3e-3)
    block = {"variables": ["1.focal_length"], "objectives": PEAK, "combine": combine}
    loss = Loss(
        read_problem(system, block | {"scenarios": [{"stop.size": size} for size in (51e-6, 50e-6, 52e-6)]}), Ranks()
    )
    loss.calibrate()
    Counting.calls = 0
    (gradient,) = loss([torch.tensor(7e-3, dtype=torch.float64)]).gradients
    assert Counting.calls == (1 if combine == "mean" else 2)  # the worst case takes a pass of its own

    def value(focal_length):
        with torch.enable_grad():
            return loss([torch.tensor(focal_length, dtype=torch.float64)]).loss

    assert float(gradient) == approx(slope_by_differences(value, 7e-3, 1e-6), rel=1e-6)


def plate_system():
    system = chain(el.Gaussian(40e-6), el.Metasurface(), grid=osy.Grid(48, 4e-6))
    return system.add("camera", el.Detector()).connect("1", "camera", 3.2e-3)


ODD_MODE = [{"overlap": "camera", "mode": {"type": "gaussian", "waist": "30 um", "center": ["25 um", 0]}}]


def test_overlap_levels_and_smoothness():
    free, stepped, smooth = plate_system(), plate_system(), plate_system()
    history = osy.optimize(free, steps=25, variables=["1.phase"], objectives=ODD_MODE)
    assert history[0]["overlap camera"] < 0.6 < 0.75 < history[-1]["overlap camera"]
    rounded = osy.optimize(stepped, steps=60, variables={"1.phase": {"levels": 4}}, objectives=ODD_MODE)
    quarters = stepped["1"].phase / (np.pi / 2)
    assert torch.allclose(quarters, quarters.round()) and max(row["overlap camera"] for row in rounded) > 0.65
    osy.optimize(smooth, steps=25, variables=["1.phase"], objectives=[*ODD_MODE, {"smooth": "1.phase", "weight": 10}])
    assert smooth["1"].phase.diff().square().mean() < free["1"].phase.diff().square().mean() / 3


def test_a_robust_design_bears_misalignment_better():
    def design(**options):
        system = chain(el.Gaussian(10e-6), el.Fiber(10e-6), grid=osy.Grid(64, 2e-6))
        osy.optimize(system, variables=["0.waist"], objectives=[{"maximize": "1.coupling"}], **options)
        return system["0"].waist[0]

    assert design() == approx(10e-6, rel=1e-4)
    robust = [design(robustness={"errors": {"1.center": "8 um"}, "samples": 6, "seed": seed}) for seed in (1, 1, 2)]
    assert robust[0] == robust[1] != robust[2] and min(robust) > 11e-6


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ("variables: [lens.focal]\n  objectives: [{maximize: camera.peak}]", "line 13.*Did you mean 'focal_length'"),
        ("variables: [f]\n  objectives: [{maximize: camera.peek}]", "line 14.*Did you mean 'peak'"),
        ("variables: [f]\n  objectives: [{maximize: camra.peak}]", "Did you mean 'camera'"),
        ("variables: [f]\n  objectives: [{target: camera.peak}]", "needs the key 'value'"),
        (
            "variables: [f]\n  objectives: [{overlap: laser, mode: {type: plane_wave}}]",
            "no objective depends on the variable 'f'",
        ),
        ("variables: {f: {min: 9 mm}}\n  objectives: [{maximize: camera.peak}]", "outside its bounds"),
        ("variables: {f: {min: 1 deg}}\n  objectives: [{maximize: camera.peak}]", "must be a length"),
        ("variables: [lens.profile]\n  objectives: [{maximize: camera.peak}]", "where a number is needed"),
        ("variables: [grid.pitch]\n  objectives: [{maximize: camera.peak}]", "grid is fixed"),
        ("variables: [f]\n  objectives: [{maximize: camera.peak}]\n  scenarios: [{g: 1}]", "no parameter 'g'"),
        ("variables: [f]", "nothing to aim for"),
    ],
)
def test_a_bad_problem_is_refused_before_it_starts(write, block, words):
    system = osy.load(write(extra=f"optimize:\n  {block}\n"))
    with pytest.raises(osy.SystemFileError, match=words):
        osy.optimize(system, on_step=pytest.fail)
    assert system["lens"].focal_length == 8e-3


@coarse
def test_an_objective_skips_a_scenario_without_its_metric():
    system = chain(el.Gaussian(20e-6), el.SiteArray((3, 1), 20e-6, 5e-6), grid=osy.Grid(48, 2e-6))
    scenarios = [{"1.lit": "all_on"}, {"1.lit": ["010"]}]
    history = osy.optimize(
        system, steps=3, variables=["0.waist"], scenarios=scenarios, objectives=[{"minimize": "1.crosstalk_db"}]
    )
    (name,) = [name for name in history[0] if "crosstalk" in name]
    assert history[-1][name] < history[0][name] - 10


def test_a_nan_names_its_source_and_keeps_the_best_design(write):
    class Brittle(osy.Element):
        def forward(self, field):
            return field.replace(field.data * (torch.nan if len(seen) > 2 else 1))

    seen, system = [], plate_system()
    system.add("brittle", Brittle()).connect("camera", "brittle")
    objectives = [ODD_MODE[0] | {"overlap": "brittle"}]
    with pytest.raises(osy.OptisysError, match="node 'brittle'.*step 2, is kept"):
        osy.optimize(system, variables=["1.phase"], objectives=objectives, on_step=seen.append)
    (row,) = osy.optimize(system, steps=1, variables=["1.phase"], objectives=ODD_MODE)[:1]
    assert row["overlap camera"] == approx(seen[-1]["overlap brittle"], rel=1e-9)


@pytest.mark.parametrize("method", ["lbfgs", "adam"])
def test_a_stopped_run_goes_on_as_if_never_stopped(tmp_path, method):
    def stop(row):
        if row["step"] == 5:
            raise KeyboardInterrupt

    options = {"steps": 10, "variables": ["1.phase"], "objectives": ODD_MODE, "method": method}
    whole, resumed, path = plate_system(), plate_system(), tmp_path / "state.pt"
    osy.optimize(whole, **options)
    with pytest.raises(KeyboardInterrupt):
        osy.optimize(plate_system(), checkpoint=path, on_step=stop, **options)
    with pytest.raises(osy.OptisysError, match="unfinished run"):
        osy.optimize(plate_system(), checkpoint=path, **options)
    other = plate_system()
    other["0"].waist = 30e-6
    with pytest.raises(osy.OptisysError, match="another system"):
        osy.optimize(other, checkpoint=path, resume=True, **options)
    assert len(osy.optimize(resumed, checkpoint=path, resume=True, **options)) == 11
    assert torch.allclose(resumed["1"].phase, whole["1"].phase, rtol=0, atol=1e-10)


@coarse
def test_the_worst_case_counts_an_objective_that_only_some_scenarios_have():
    system = chain(el.Gaussian(20e-6), el.SiteArray((3, 1), 20e-6, 5e-6), grid=osy.Grid(48, 2e-6))
    options = {"scenarios": [{"1.lit": "all_on"}, {"1.lit": ["010"]}], "objectives": [{"minimize": "1.crosstalk_db"}]}
    osy.optimize(system, steps=3, variables=[{"0.waist": {"min": "4 um"}}], combine="worst", **options)
    assert system["0"].waist[0] < 15e-6


def test_a_spectrums_weights_are_variables_too(write):
    system = osy.load(write("500 nm", "[450 nm, 600 nm]\nweights: [1, 1]"))
    osy.optimize(system, steps=10, variables={"weights": {"min": 0.01, "max": 1}}, objectives=PEAK)
    assert system.weights[0] > 10 * system.weights[1]


def test_a_parameter_reaches_an_even_phase_and_a_design_keeps_its_names(write, tmp_path):
    text = SMALL_SYSTEM.replace("thin_lens, focal_length: $f", "metasurface, phase: $p")
    system = osy.load(write("f: 8 mm", "f: 8 mm, p: 0", text=text))
    assert torch.allclose(variant(system, {"p": np.pi})()["lens"].data, -system()["lens"].data)
    system = osy.load(write("thin_lens, focal_length: $f", "metasurface, phase: {lens: {focal_length: $f}}"))
    osy.optimize(system, steps=1, variables=["gap.distance"], objectives=PEAK)
    system.save(tmp_path / "saved.yaml")
    assert "focal_length: $f" in (tmp_path / "saved.yaml").read_text()


@coarse
def test_a_distance_stays_positive_through_a_parameter(write):
    overrides = {"lens.focal_length": "-8 mm"}  # the beam is narrowest before the lens
    system = osy.load(write(), overrides)
    osy.optimize(system, variables=["f"], objectives=[{"maximize": "camera.peak"}], steps=10)
    assert 0 <= system["gap"].distance < 1e-4
    system = osy.load(write("$f / 2", "$f - 4 mm"), overrides)
    with pytest.warns(osy.SamplingWarning, match="negative distance on edge 'gap'"):
        osy.optimize(system, variables=["f"], objectives=[{"maximize": "camera.peak"}], steps=10)


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ({"scenarios": [{"f": "9 mm"}]}, "only a design uses 'f'"),
        ({"robustness": {"errors": {"f": "1 mm"}}}, "only a design uses 'f'"),
        ({"objectives": [{"target": "camera.width.x", "value": "60 mW"}]}, "'width' is in m"),
        ({"variables": {"gap.distance": {"max": "5 %"}}}, "must be a length"),
    ],
)
def test_what_could_not_mean_what_it_says_is_refused(write, block, words):
    file = write("{type: thin_lens, focal_length: $f}", "{type: metasurface, phase: {lens: {focal_length: $f}}}")
    aim = {"variables": ["gap.distance"], "objectives": [{"maximize": "camera.peak"}]}
    with pytest.raises(osy.OptisysError, match=words):
        osy.optimize(osy.load(file, {"gap.distance": "4 mm"}), **aim | block)


class Lossy(osy.Propagator):
    def __init__(self, floor: float = 0.0):
        super().__init__()
        self.floor, self.gain = floor, torch.nn.Parameter(torch.tensor(1.0, dtype=torch.float64))

    def forward(self, field, distance, to):
        return osy.propagate(field, distance, to).times(self.gain + self.floor)


class Calibrated(osy.ThinElement):
    def __init__(self, gain: float = 1.0):
        super().__init__()
        self.gain = gain
        self.register_buffer("measured", torch.tensor(1.0))
        self.register_buffer("twice", 2 * torch.as_tensor(gain).detach())

    def transmission(self, grid, wavelength):
        return self.measured * self.twice / 2


def test_a_plug_in_keeps_its_own_state_when_an_argument_changes():
    system = chain(el.Gaussian(30e-6), Calibrated(), grid=osy.Grid(64, 4e-6)).add("camera", el.Detector())
    system.connect("1", "camera", 1e-3, Lossy(), name="gap")
    system["1"].measured.fill_(0.5)
    system["gap"].propagator.gain.data.fill_(0.25)
    system["gap"].floor = 0.25
    changed = variant(system, {"gap.distance": 2e-3, "1.gain": 0.1})
    assert changed().metrics["camera"]["power"].item() == approx((0.5 * 0.5 * 0.1) ** 2, rel=1e-6)


@coarse
def test_a_parameter_stays_where_its_argument_is_valid():
    def parameter(value):
        return torch.nn.Parameter(torch.tensor(value, dtype=torch.float64))

    grid, reflectance, pattern, inner = osy.Grid(32, 4e-6), parameter(0.5), parameter([[0.5]]), parameter(2e-5)
    parts = el.Gaussian(20e-6), el.Mirror(reflectance=reflectance), el.DMD(2e-4, pattern=pattern), el.Detector()
    osy.optimize(chain(*parts, grid=grid), lambda result: -result.metrics["3"]["power"], 30)
    assert 0.9999 < reflectance.item() <= 1 and 0.9999 < pattern.item() <= 1
    ring = chain(el.Gaussian(20e-6), el.Annulus(inner, 4e-5), grid=grid)
    osy.optimize(ring, lambda result: -inner + 0 * result["1"].power(), 30)
    assert 3.9e-5 < inner.item() < 4e-5


@coarse
def test_a_python_loss_keeps_its_units_and_its_size_does_not_matter():
    ends = []
    for factor in (1e-9, 1e9):
        system = chain(el.Gaussian(20e-6), el.Annulus(2e-5, 4e-5), el.Detector(), grid=osy.Grid(32, 4e-6))
        history = osy.optimize(system, lambda r, k=factor: -k * r.metrics["2"]["power"], 8, variables=["1.inner"])
        assert min(row["loss"] for row in history) == approx(
            -factor * system().metrics["2"]["power"].item(), abs=0, rel=1e-9
        )
        ends.append(history[-1]["loss"] / factor)
    assert ends[0] == approx(ends[1], rel=1e-3) and ends[0] == approx(np.exp(-2) - 1, rel=0.03)


def test_one_element_on_two_nodes_is_one_variable():
    lens, grid = el.ThinLens(30e-3), osy.Grid(64, 4e-6)
    system = chain(el.Gaussian(40e-6), lens, lens, grid=grid).add("camera", el.Detector(), osy.Grid(9, 4e-6))
    system.connect("2", "camera", 5e-3)
    with pytest.raises(osy.OptisysError, match="hold one element"):
        osy.optimize(system, variables=["1.focal_length", "2.focal_length"], objectives=PEAK)
    osy.optimize(system, variables=["2.focal_length"], objectives=PEAK)
    assert system["1"] is system["2"] is lens and lens.focal_length == approx(10e-3, rel=1e-3)


def test_after_its_set_up_the_optimiser_constructs_no_system(write, monkeypatch):
    relay = "  relay: {type: relay_4f, f1: $f, f2: $f}\nedges:\n  - {from: camera, to: relay}"
    system, built, counts = osy.load(write("edges:", relay), {"camera.grid.samples": 64, "f": "9 mm"}), [], []
    lens, initialise = system["lens"], osy.System.__init__
    monkeypatch.setattr(osy.System, "__init__", lambda *args, **kwargs: built.append(initialise(*args, **kwargs)))
    block = {
        "scenarios": [{}, {"gap.method": "easm"}],
        "robustness": {"errors": {"f": "1 %"}, "samples": 2},
        "steps": 3,
    }
    osy.optimize(
        system,
        variables={"f": {"min": "8.5 mm"}},
        objectives=PEAK,
        on_step=lambda _: counts.append(len(built)),
        **block,
    )
    assert counts == [5] * 4 and len(built) == 5  # one for the method, and one for each sample of each scenario
    assert system["lens"] is lens and lens.focal_length != 9e-3


@pytest.mark.parametrize(
    ("variables", "scenarios", "errors"),
    [
        (["f"], [{}, {"lens.focal_length": "$f * 1.2"}, {"gap.distance": "3 mm"}], {"f": "0.2 mm"}),
        (["f", "gap.distance"], [{"f": "9 mm"}, {"waist": "30 um"}], {"gap.distance": "0.1 mm", "lens.center": "3 um"}),
        (["lens.center"], [{"lens.center.x": "9 um"}, {}], {"lens.center.y": "5 um"}),
        (["lens.center.x", "wavelength"], [{"lens.center": ["9 um", 0]}], {}),
    ],
)
def test_live_scenarios_are_the_systems_that_building_them_would_give(write, variables, scenarios, errors):
    path = write("$f}", "$f, center: [4 um, 2 um]}")
    scenarios = [*scenarios, {"index": 1.1}]
    block = {"variables": variables, "objectives": PEAK, "scenarios": scenarios}
    problem = read_problem(osy.load(path), block | ({"robustness": {"errors": errors, "samples": 2}} if errors else {}))
    loss = Loss(problem, Ranks())
    for factor in (1.1, 0.95, 1.05):
        values = [variable.start * factor for variable in problem.variables]
        loss.cases.set(values)
        nominal = variant(osy.load(path), dict(zip(variables, values, strict=True)))
        for place, scenario in enumerate(problem.scenarios):
            assert error(loss.cases.systems[place]()["camera"], scenario.apply(nominal)()["camera"]) < 1e-12
