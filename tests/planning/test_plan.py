import dataclasses
import pickle

import pytest
import torch
from truth import approx, chain, error

import optisys as osy
from optisys import elements as el

GRID = osy.Grid(64, 4e-6)


def test_a_plan_is_plain_data_about_each_step(write):
    plan = osy.load(write()).plan()
    assert [step.name for step in plan.steps] == ["laser", "laser → lens", "lens", "gap", "camera"]
    assert dict(plan.grids) == {"laser": GRID, "lens": GRID, "camera": osy.Grid(41, 4e-6)}
    gap = plan.steps[3]
    assert (gap.source, gap.grid, gap.distance, gap.error) == (GRID, plan.grids["camera"], (4e-3, 4e-3), 1e-6)
    assert gap.operator in ("rs", "fast_rs") and 0 < gap.memory < plan.memory and gap.seconds > 0
    assert all(word in str(plan) for word in ("laser", "thin_lens", "'gap'", "41 × 41 of 4 µm", gap.operator))
    assert pickle.loads(pickle.dumps(plan)) == plan
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.memory = 0
    with pytest.raises(TypeError):
        plan.grids["lens"] = None


def test_planning_computes_no_light():
    class Untouchable(osy.Element):
        def forward(self, field):
            pytest.fail("it ran")

    plan = chain(el.Gaussian(1e-3), Untouchable(), el.ThinLens(1.0), grid=osy.Grid(10**6, 1e-8)).plan()
    assert 3 * 16e12 < plan.memory < 10 * 16e12


def test_a_plan_is_kept_while_it_holds(write):
    system = osy.load(
        write("thin_lens, focal_length: $f", "metasurface"), {"gap.distance": torch.tensor(4e-3).double()}
    )
    first = system.plan()
    system["lens"].phase = torch.rand(64, 64, dtype=torch.float64) / 1e3
    system()
    assert system.plan() is first
    system["gap"].distance.data += 1e-3  # torch does not count this as a change
    assert system.plan().steps[3].distance[0] == approx(5e-3, rel=1e-6)
    assert (
        error(system()["camera"], osy.propagate(system()["lens"], system["gap"].distance, first.grids["camera"])) == 0
    )
    system["gap"].method = "easm"
    assert system.plan().steps[3].operator == "easm" and first.steps[3].operator != "easm"


def test_a_plan_refuses_what_a_run_would(write):
    with pytest.raises(osy.SamplingError, match="^edge 'gap' [^:]*: easm.*z_min"):
        osy.load(write(), {"gap.method": "easm", "gap.distance": "1 um"}).plan()


def test_a_relays_planes_are_in_the_plan_and_not_in_the_result():
    system = chain(el.Gaussian(20e-6), el.Relay4f(4e-3, 8e-3, lens_grid=osy.Grid(200, 2e-6)), grid=GRID)
    grids = system.plan().grids
    assert (grids["1"], grids["1.second_lens"], grids["1.image"]) == (GRID, osy.Grid(200, 2e-6), osy.Grid(64, 8e-6))
    assert list(result := system()) == ["0", "1"]
    assert error(system["1"](result["0"]), result["1"]) == 0


def test_the_memory_counts_the_batch_and_the_backward_pass():
    def memory(tilts, is_trained=False):
        phase = torch.zeros(512, 512, dtype=torch.float64, requires_grad=is_trained)
        laser = el.Gaussian(2e-4, tilt=torch.zeros(tilts, 2))
        return chain(laser, el.Metasurface(phase=phase), el.Detector(), grid=osy.Grid(512, 4e-6)).plan().memory

    assert 9 < memory(20) / memory(2) <= 10 and memory(20) > 2 * 20 * 512**2 * 16
    assert memory(20, is_trained=True) > 1.2 * memory(20)
    with torch.no_grad():
        assert memory(20, is_trained=True) == memory(20)


def test_a_refusal_names_the_largest_step():
    system = chain(el.Gaussian(30e-6), el.Detector(), grid=GRID).add("wide", el.Detector(), osy.Grid(10**6, 1e-9))
    with pytest.raises(osy.OptisysError, match="needs about.*largest step.*wide"):
        system.connect("1", "wide", 1e-2)()


def test_a_run_records_how_near_it_came_to_its_limits():
    system = chain(el.Gaussian(20e-6), grid=GRID, max_loss=0.9).add("lens", el.ThinLens(1.0))
    result = system.connect("0", "lens", 0.02, name="far")()
    assert result.readings["far"]["power lost"] == approx(1 - float(result["lens"].power()), rel=1e-9)


class Surprising(osy.Element):
    """It gives two vector fields on another grid, and does not say so."""

    calls = 0

    def forward(self, field):
        Surprising.calls += 1
        data = field.data[::2, ::2] * torch.tensor([1, 2])[:, None, None]
        return osy.VectorField([data, 0 * data, 0 * data], osy.Grid(32, 8e-6), field.wavelength)


def test_a_miss_leads_to_a_new_plan_and_nothing_runs_twice():
    system = chain(el.Gaussian(40e-6), Surprising(), grid=GRID).add("end", el.Detector(), osy.Grid(32, 8e-6))
    system.connect("1", "end", 2e-2, "rs", formalism="pec_e")  # both would be refused for the light that it receives
    Surprising.calls = 0
    result = system()
    assert Surprising.calls == 1 and system.plan().steps[-2].source == osy.Grid(32, 8e-6)
    assert error(result["end"].e, osy.propagate(result["1"], 2e-2, method="rs").e) == 0
