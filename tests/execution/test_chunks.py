"""A batch that does not fit in memory runs in chunks."""

import copy
import gc

import numpy as np
import pytest
import torch
from truth import chain, coarse

import optisys as osy
from optisys import elements as el
from optisys.planning import memory

GRID = osy.Grid(48, 4e-6)


@pytest.fixture
def little_memory(monkeypatch):
    def limit(free):
        monkeypatch.setattr(memory, "ALWAYS_FITS", 0)
        monkeypatch.setattr(memory, "free_memory", lambda device: free)

    return limit


def test_a_hundred_thousand_tilts_of_a_source(little_memory):
    """Each tilt couples into a fibre as the closed form says. `benchmarks/limits.py` does this on 256²."""
    little_memory(2e9)
    tilts = torch.linspace(0, 4e-3, 100_000, dtype=torch.float64)
    system = chain(el.Gaussian(100e-6, tilt=(tilts, 0)), grid=osy.Grid(48, 16e-6))
    system.add("fiber", el.Fiber(100e-6), osy.Grid(32, 24e-6)).connect("0", "fiber")
    with torch.no_grad():
        assert system.plan().chunk
        result = system()
    exact = np.exp(-((np.pi * 100e-6 * np.sin(tilts.numpy()) / 5e-7) ** 2))
    assert np.abs(result.metrics["fiber"]["coupling"].numpy() - exact).max() < 1e-5
    with pytest.raises(osy.OptisysError, match="ran in chunks.*'0' do not fit"):
        result["0"]


@coarse
def test_a_chunk_leaves_no_field_behind(little_memory):
    class Counting(el.ThinLens):
        def forward(self, field):
            gc.collect()
            alive.append(sum(type(item) is osy.Field for item in gc.get_objects()))
            return super().forward(field)

    alive, system = [], bench(el.Gaussian(30e-6, power=steps(1, 2)), Counting(8e-3))
    little_memory(system.plan().memory / 4)
    copy.deepcopy(system)()
    assert len(alive) > 4 and alive[-1] <= alive[2]


def steps(low, high, *shape):
    return torch.linspace(low, high, 60, dtype=torch.float64).view(60, *shape)


def bench(laser=None, lens=None, distance=3e-3, detector=None, **settings):
    system = chain(laser or el.Gaussian(30e-6), lens or el.ThinLens(8e-3), grid=GRID, **settings)
    system.add("end", detector or el.PSFMeter(radii=[5e-6, 9e-6]), osy.Grid(9, 4e-6))
    return system.connect("1", "end", distance)


@pytest.mark.parametrize(
    "build",
    [
        lambda: bench(el.Gaussian(30e-6, tilt=steps(0, 2e-3, 1), polarization="left")),
        lambda: bench(lens=el.ThinLens(steps(6e-3, 9e-3, 1)), wavelength=[5e-7, 6e-7]),
        lambda: bench(lens=el.Metasurface(phase=steps(0, 0.3, 1, 1) * torch.arange(48).expand(48, 48))),
        lambda: bench(distance=steps(2e-3, 4e-3)),
        lambda: bench(wavelength=steps(4e-7, 6e-7)),
        lambda: bench(
            el.GaussianSchell(30e-6, 200e-6, power=steps(1, 2, 1, 1)), wavelength=[5e-7, 6e-7], weights=[1, 2]
        ),
        lambda: bench(el.Gaussian(steps(2e-5, 3e-5, 1)), detector=el.Fiber((steps(4e-6, 6e-6),) * 2)),
    ],
    ids=["vector", "two axes", "arrays", "distances", "wavelengths", "modes", "a detector's too"],
)
@coarse
def test_chunks_give_what_the_whole_batch_gives(build, little_memory):
    whole, system = build()(), build()
    little_memory(build().plan().memory / 3)
    found = system()
    assert 1 < system.plan().chunk < 30 and system.plan().memory <= memory.free_memory(None)
    torch.testing.assert_close(found.metrics, whole.metrics, rtol=1e-10, atol=1e-16)
    torch.testing.assert_close(found["end"].components(), whole["end"].components(), rtol=1e-10, atol=1e-9)
    assert torch.equal(found["end"].wavelength, whole["end"].wavelength)


@coarse
def test_fed_fields_and_gradients_go_through_chunks(little_memory):
    fed = bench(el.Gaussian(30e-6, tilt=steps(0, 2e-3, 1)))()["0"]

    def gradients():
        data, focal_length = fed.data.clone().requires_grad_(), torch.tensor(8e-3, dtype=torch.float64).requires_grad_()
        system, inputs = bench(el.Plane(), el.ThinLens(focal_length)), {"0": fed.replace(data)}
        loss = (system(inputs).metrics["end"]["peak"] * steps(1, 2)).sum()
        return torch.autograd.grad(loss, [data, focal_length]), system.plan(inputs)

    whole, plan = gradients()
    little_memory(plan.memory / 3)
    found, plan = gradients()
    assert plan.chunk
    torch.testing.assert_close(found, whole, rtol=1e-9, atol=1e-9)


def test_the_worst_chunk_is_warned_of_once(little_memory):
    system = bench(el.Gaussian(30e-6, tilt=(steps(0, 0.06), 0)))
    little_memory(2e6)
    with pytest.warns(osy.SamplingWarning) as caught:
        system()
    assert system.plan().chunk and [
        "0.96 of the Nyquist" in str(item.message) for item in caught if "slope" in str(item.message)
    ] == [True]


def test_what_mixes_the_members_is_refused(little_memory):
    class Mean(el.Detector):
        def measure(self, field, source_power):
            return {"mean": field.power().mean()}

    little_memory(2e6)
    with pytest.raises(osy.OptisysError, match="'end.mean' mixes its members"):
        bench(el.Gaussian(30e-6, power=steps(1, 2)), detector=Mean())()
    assert (
        bench(el.Gaussian(30e-6, power=steps(1, 2)), detector=el.Camera(9e-6, exposure=1, seed=0)).plan().chunk is None
    )
