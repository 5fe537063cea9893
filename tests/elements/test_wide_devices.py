"""Metasurfaces that are drawn tile by tile. Most tests lower the size at which that begins, and that of a tile."""

import math
import subprocess
import sys

import gdstk
import numpy as np
import pytest
import torch
from examples_of_elements import TITANIA
from PIL import Image
from truth import approx, error, kernel

import optisys as osy
from optisys import elements as el
from optisys.elements.devices import pillars, wide_cells
from optisys.fields import tiled_devices
from optisys.runtime import progress
from optisys.sampling.beam_envelope import beam_envelope

WAVELENGTH, CELL, SIZE, FOCUS = 633e-9, 400e-9, 60e-6, 52e-6
RECIPE = {"lens": {"focal_length": FOCUS}}
VIEW = osy.Grid((7, 5), 0.45e-6, (0.3e-6, -0.2e-6))


@pytest.fixture
def small_tiles(monkeypatch):
    def switch_on():
        osy.clear_cache()
        monkeypatch.setattr(wide_cells, "WIDE", 100**2)
        monkeypatch.setattr(tiled_devices, "_SIDE", 80)
        monkeypatch.setattr(tiled_devices, "_SMALL_SIDE", 80)

    return switch_on


def bench(lens, light=None, *more, wavelength=WAVELENGTH, detector=None, tolerance=1e-4):
    system = osy.System(wavelength, tolerance=tolerance).add("light", light or el.PlaneWave()).add("lens", lens)
    system, last = system.connect("light", "lens"), "lens"
    for number, element in enumerate(more):
        system.add(f"more {number}", element).connect(last, last := f"more {number}")
    system.add("focus", detector or el.Detector(), None if detector else VIEW)
    return system.connect(last, "focus", FOCUS, name="gap")


def lens_phases(x, y):
    return -2 * np.pi / WAVELENGTH * (np.sqrt(x**2 + y**2 + FOCUS**2) - FOCUS)


def rough_profile(count=110):
    return torch.from_numpy(np.random.default_rng(0).normal(0, 0.4, count))


def test_the_focus_is_the_sum_over_uniform_cells(small_tiles):
    small_tiles()
    profile, middles = rough_profile(), (np.arange(150) - 74.5) * CELL
    x, y = np.meshgrid(middles, middles)
    cells = np.exp(1j * (lens_phases(x, y) + np.interp(np.hypot(x, y) / CELL, np.arange(110), profile)))
    nodes, weights = (part * CELL / 2 for part in np.polynomial.legendre.leggauss(4))
    places, areas = (middles[:, None] + nodes).ravel() + 1e-6, np.tile(weights, 150)
    sources = np.kron(cells, np.ones((4, 4))) * np.outer(areas, areas)
    truth = [
        [(sources * kernel(a - places, b - places[:, None], FOCUS, WAVELENGTH)).sum() for a in VIEW.x.numpy()]
        for b in VIEW.y.numpy()
    ]
    system = bench(el.Metasurface(SIZE, CELL, RECIPE, center=1e-6, profile=profile))
    assert error(system()["focus"], np.array(truth)) < 2e-5
    assert isinstance(system["lens"].phase, dict)


DEVICES = {
    "two equal rims": lambda: bench(el.Metasurface(SIZE, CELL, RECIPE, "circle"), el.FlatTop("circle", SIZE)),
    "stops that cut cells": lambda: bench(
        el.Metasurface(SIZE, CELL, RECIPE),
        el.Gaussian(30e-6, tilt=(0.01, 0)),
        el.Aperture("square", (41.1e-6, 50.3e-6), center=(1.3e-6, 0)),
        el.Annulus(9e-6, 58e-6),
    ),
    "an array": lambda: bench(
        el.Metasurface(cell=CELL, phase=lens_phases(*np.meshgrid(*[(np.arange(150) - 74.5) * CELL] * 2)))
    ),
    "no lens": lambda: bench(el.Metasurface(SIZE, CELL, 0.3, profile=rough_profile())),
    "pillars": lambda: bench(
        el.PillarMetasurface(TITANIA, CELL, SIZE, RECIPE, shape="circle", profile=rough_profile())
    ),
    "two wavelengths": lambda: bench(
        el.Metasurface(SIZE, CELL, {"lens": {"focal_length": FOCUS, "wavelength": WAVELENGTH}}),
        wavelength=[WAVELENGTH, 640e-9],
    ),
    "polarised": lambda: bench(el.Metasurface(SIZE, CELL, RECIPE), el.Gaussian(20e-6, polarization="left")),
}


@pytest.mark.parametrize("name", DEVICES)
def test_tiles_give_what_the_whole_array_gives(name, small_tiles, monkeypatch):
    whole = DEVICES[name]()()
    small_tiles()
    patches, patch = [], tiled_devices._Drawing._patch
    monkeypatch.setattr(tiled_devices._Drawing, "_patch", lambda *parts: patches.append(1) or patch(*parts))
    tiled = DEVICES[name]()()
    assert len(patches) >= 4
    assert error(tiled["focus"].components(), whole["focus"].components()) < 1e-4
    assert torch.allclose(tiled.metrics["focus"]["power"], whole.metrics["focus"]["power"], rtol=2e-4, atol=0)


def test_the_power_behind_tiles_of_pillars_is_that_of_the_whole_array(small_tiles):
    def encircled():
        lens = el.PillarMetasurface(TITANIA, CELL, SIZE, RECIPE, shape="circle")
        meter = el.PSFMeter(radii=[1e-6], window=4e-6)
        return float(bench(lens, detector=meter, tolerance=1e-3)().metrics["focus"]["encircled"])

    whole = encircled()
    small_tiles()
    assert encircled() == approx(whole, rel=1e-3)


@pytest.mark.parametrize("key", ["profile", "phase"])
def test_gradients_through_tiles_are_those_of_the_whole_array(key, small_tiles):
    def gradient():
        phase = torch.from_numpy(lens_phases(*np.meshgrid(*[(np.arange(150) - 74.5) * CELL] * 2)))
        values = {"phase": phase, "profile": rough_profile()}
        values[key].requires_grad_()
        field = bench(el.Metasurface(SIZE, CELL, shape="circle", **values))()["focus"].data
        return torch.autograd.grad(field[2, 3].real + field[0, 0].imag, values[key])[0]

    whole = gradient()
    small_tiles()
    assert error(gradient(), whole) < 1e-3


def test_a_radial_variable_trains_the_profile_and_is_stored(small_tiles, tmp_path):
    small_tiles()

    def defocused():
        lens = el.Metasurface(SIZE, CELL, {"lens": {"focal_length": 1.05 * FOCUS}}, "circle")
        return bench(lens, detector=el.Detector(2e-6), tolerance=1e-3)

    system, ideal = defocused(), bench(el.Metasurface(SIZE, CELL, RECIPE, "circle"), detector=el.Detector(2e-6))
    history = osy.optimize(
        system, variables={"lens.phase": {"symmetry": "radial"}}, objectives=[{"maximize": "focus.peak"}], steps=10
    )
    peak = float(system().metrics["focus"]["peak"])
    assert history[0]["maximize focus.peak"] < 0.5 * peak
    assert peak == approx(float(ideal().metrics["focus"]["peak"]), rel=0.03)
    assert isinstance(system["lens"].phase, dict) and system["lens"].profile.shape == (77,)
    system.save(tmp_path / "best.yaml")
    (fresh := defocused()).load_state_dict(system.state_dict())
    for copy in (osy.load(tmp_path / "best.yaml"), fresh):
        assert float(copy().metrics["focus"]["peak"]) == approx(peak, rel=1e-3)


def test_a_radial_variable_changes_a_whole_array_ring_by_ring():
    lens = el.Metasurface(20e-6, CELL, {"lens": {"focal_length": 1.3 * FOCUS}}, "circle")
    system = bench(lens, detector=el.Detector(4e-6), tolerance=1e-3)
    start = lens.phase.clone()
    history = osy.optimize(
        system, variables={"lens.phase": {"symmetry": "radial"}}, objectives=[{"maximize": "focus.peak"}], steps=5
    )
    change = lens.phase - start
    assert history[-1]["maximize focus.peak"] > 1.1 * history[0]["maximize focus.peak"]
    # The cells at (0.5, 3.5) and (2.5, 2.5) from the middle lie on one circle.
    assert float(change[25, 28]) == approx(float(change[27, 27]), rel=1e-9) != float(change[25, 25])
    assert error(change.T, change) < 1e-12


def test_a_radial_variable_needs_square_cells():
    system = bench(el.Metasurface(20e-6, (CELL, CELL / 2)))
    with pytest.raises(osy.OptisysError, match="needs square cells"):
        osy.optimize(system, variables={"lens.phase": {"symmetry": "radial"}}, objectives=[{"maximize": "focus.peak"}])


def test_a_trained_stop_beside_tiles_is_refused(small_tiles):
    small_tiles()
    stop = el.Aperture("circle", torch.nn.Parameter(torch.tensor(50e-6, dtype=torch.float64)))
    with pytest.raises(osy.OptisysError, match="stops in the plane of a wide device cannot be trained"):
        bench(el.Metasurface(SIZE, CELL, RECIPE), None, stop)()


def test_tiles_export_the_pillars_and_the_picture_of_the_whole_array(small_tiles, monkeypatch, tmp_path):
    def exported(name):
        for lens, suffix in (
            (el.PillarMetasurface(TITANIA, CELL, SIZE, RECIPE, shape="circle", center=(2e-6, 0)), "gds"),
            (el.Metasurface(SIZE, CELL, RECIPE, profile=torch.linspace(0, 3, 110), center=(2e-6, 0)), "png"),
        ):
            lens.export_writers(bench(lens, tolerance=1e-2).plan().grids["lens"])[suffix](tmp_path / f"{name}.{suffix}")
        library = gdstk.read_gds(tmp_path / f"{name}.gds")
        (top,) = library.top_level()
        found = sorted((*item.points.mean(0).round(3), round(item.area(), 5)) for item in top.get_polygons())
        return found, np.array(Image.open(tmp_path / f"{name}.png")), len(top.references)

    *whole, _ = exported("whole")
    small_tiles()
    monkeypatch.setattr(pillars, "MOST_WHOLE", 100**2)
    monkeypatch.setattr(pillars, "_EXPORTED_SIDE", 64)
    *tiled, tiles = exported("tiled")
    assert tiles == 8 and len(tiled[0]) == approx(math.pi * 75**2, rel=0.01)
    assert np.allclose(tiled[0], whole[0], rtol=0, atol=2e-4) and np.array_equal(tiled[1], whole[1])


def test_long_work_shows_its_progress(small_tiles, monkeypatch, capsys):
    small_tiles()
    DEVICES["two equal rims"]()()
    assert capsys.readouterr().err == ""
    small_tiles()
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    DEVICES["two equal rims"]()()
    assert "1 of 2 rows of tiles" in capsys.readouterr().err


RANKS = """
import torch, torch.distributed as group, optisys as osy
from optisys.fields import tiled_devices
group.init_process_group("gloo", "file://{folder}/meeting", rank={rank}, world_size=2)
calls, patch = [], tiled_devices._Drawing._patch
tiled_devices._Drawing._patch = lambda *parts: calls.append(1) or patch(*parts)
found, small = [], {{"diameter": "0.42 mm", "tolerance": 0.01, "focus.window": "2 um"}}
for distributed in (True, False):
    osy.clear_cache(), calls.clear()
    profile = torch.linspace(0, 1, 600).double().requires_grad_()
    system = osy.load("wide_metalens", small | {{"lens.profile": profile}})
    field = system(distributed=distributed)["focus"].data
    gradient, work = torch.autograd.grad(field.real.sum(), profile)[0], len(calls)
    history = osy.optimize(osy.load("wide_metalens", small), steps=1, distributed=distributed)
    found.append((field.detach(), gradient, work, history[-1]["loss"]))
torch.save(found, "{folder}/{rank}.pt")
group.barrier()
"""


def test_two_ranks_share_the_tiles_and_give_one_ranks_result(tmp_path):
    runs = [subprocess.Popen([sys.executable, "-c", RANKS.format(folder=tmp_path, rank=rank)]) for rank in (0, 1)]
    assert [run.wait(200) for run in runs] == [0, 0]
    found = [torch.load(tmp_path / f"{rank}.pt") for rank in (0, 1)]
    for shared, alone in found:
        assert error(shared[0], alone[0]) < 1e-12 and error(shared[1], alone[1]) < 1e-12
        assert shared[2] < alone[2] and shared[3] == approx(alone[3], rel=1e-9)
    assert found[0][0][2] + found[1][0][2] == found[0][1][2]


@pytest.mark.parametrize(
    "make", [lambda: el.Metasurface(SIZE, CELL, RECIPE), lambda: el.PillarMetasurface(TITANIA, CELL, SIZE, RECIPE)]
)
def test_a_lens_that_stays_a_recipe_is_not_designed_again_for_other_light(make, small_tiles, tmp_path):
    def under_other_light():
        system = bench(make(), tolerance=1e-3)
        system.index = 1.05
        if type(system["lens"]) is el.Metasurface:
            system.wavelength = 620e-9
        return system

    whole = under_other_light()()["focus"]
    small_tiles()
    (system := under_other_light()).save(tmp_path / "saved.yaml")
    assert error(system()["focus"], whole) < 1e-3 and error(osy.load(tmp_path / "saved.yaml")()["focus"], whole) < 1e-3
    bench(make()).save(tmp_path / "as_written.yaml")
    assert "index" not in (tmp_path / "as_written.yaml").read_text()


@pytest.mark.parametrize("stop", [el.Slit(0.3e-6), el.SLM(3.74e-6, 20, fill_factor=0.9), el.Annulus(30e-6, 30.5e-6)])
def test_detail_finer_than_the_cells_is_refused_beside_tiles(stop, small_tiles):
    small_tiles()
    with pytest.raises(osy.OptisysError, match="only plain stops"):
        bench(el.Metasurface(SIZE, CELL, RECIPE), None, stop)()


def test_a_reports_side_picture_shows_a_wide_lens_focusing(small_tiles):
    small_tiles()
    (beam,) = beam_envelope(*bench(el.Metasurface(SIZE, CELL, RECIPE, "circle"))._bench())[1]
    assert beam.high[-1] < SIZE / 10 < beam.high[0]
