import importlib
import io
import pickle
import pickletools

import numpy as np
import pytest
import torch
from examples_of_elements import SMALLER
from truth import approx, coarse, error

import optisys as osy
from optisys.runtime import registry

COARSE = {"grid": {"samples": 1024, "pitch": "1 um"}, "metasurface.cell": "1 um"}


def named_in(content):
    """The `module:name` of each class or function of ours that a pickle names."""
    found = []

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            found.append(f"{module}:{name}")
            return super().find_class(module, name)

    Reader(io.BytesIO(content)).load()
    found += [text for _, text, _ in pickletools.genops(content) if isinstance(text, str) and ":" in text]
    return {name for name in found if name.startswith("optisys")}


@pytest.mark.parametrize("name", registry.names("systems"))
def test_each_runs_without_a_warning_and_its_pickle_names_public_classes_only(name):
    system = osy.load(name, SMALLER.get(name))
    result = system()
    assert result.metrics and all(
        value.isfinite().all() for found in result.metrics.values() for value in found.values()
    )
    names = named_in(pickle.dumps([system, system.plan(), *[result] * (name in ("cavity", "high_na_focus"))]))
    assert "optisys:System" in names
    for module, attribute in (name.split(":") for name in names):
        assert module.count(".") <= 1 and attribute.split(".")[0] in importlib.import_module(module).__all__


@pytest.mark.parametrize("pattern", ["all_on", "checkerboard"])
@coarse
def test_the_oalqg_agrees_with_the_rs_chain(pattern):
    results = {
        method: osy.load("oalqg", COARSE | {"pattern": pattern, "method": method})()
        for method in ("rs", "auto", "easm")
    }
    assert error(results["auto"]["atoms"], results["rs"]["atoms"]) < 1e-5
    assert error(results["easm"]["atoms"], results["rs"]["atoms"]) < 1e-4
    assert ("crosstalk_db" in results["auto"].metrics["atoms"]) == (pattern != "all_on")


@coarse
def test_a_site_metrics_gradient_for_the_phase_agrees_with_finite_differences():
    system = osy.load("oalqg", COARSE)
    start = system["metasurface"].phase.clone().requires_grad_()

    def crosstalk(phase):
        system["metasurface"].phase = phase
        return system().metrics["atoms"]["crosstalk_db"]

    (gradient,) = torch.autograd.grad(crosstalk(start), start)
    step = 1e-4 * gradient / gradient.abs().max()
    with torch.no_grad():
        assert float(crosstalk(start + step) - crosstalk(start - step)) / 2 == approx(
            float((gradient * step).sum()), rel=1e-5
        )


@coarse
def test_one_override_makes_the_oalqg_a_vector_system():
    scalar, vector = (
        osy.load("oalqg", COARSE | {"polarization": state})().metrics["atoms"] for state in (None, "left")
    )
    assert torch.allclose(vector["site_powers"], scalar["site_powers"], rtol=1e-3, atol=0)
    # Each site is the focus of a square 512 µm wide at 5 mm, whose mean of sin²θ / 2 is this.
    assert vector["site_longitudinal"][3, 3].item() == approx((256e-6 / 5e-3) ** 2 / 3, rel=0.2)
    assert 0.998 < float(vector["purity"]) < 1


def test_ey_of_lg20_has_eight_lobes():
    field = osy.load("vector_lg20", {"grid.samples": 256, "screen.grid.samples": 2})()["waist"]
    angles = np.linspace(0, 2 * np.pi, 160, endpoint=False) + 0.01
    ring = field.e[1, (50 + 28 * np.sin(angles)).round(), (50 + 28 * np.cos(angles)).round()].real
    assert np.abs(np.fft.rfft(ring.numpy())).argmax() == 4


def test_the_real_oalqg_optimises_from_its_file():
    sizes = {"laser.size": "128 um", "metasurface.size": "128 um", "grid.samples": 640, "f": "1.5 mm"}
    sites = {"dmd.sites": 3, "atoms.sites": 3, "metasurface.phase.wgs.sites": 3}
    system = osy.load("oalqg_bench", sizes | sites)
    history = osy.optimize(system, steps=4)
    assert (
        history[-1]["maximize atoms.uniformity (pattern=all_on)"]
        > history[0]["maximize atoms.uniformity (pattern=all_on)"] + 0.1
    )
    assert 100e-9 <= system["metasurface"].pillars.min() <= system["metasurface"].pillars.max() <= 400e-9
