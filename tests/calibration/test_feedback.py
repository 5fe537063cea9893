"""Fitting, designing again and feedback, on a bench that the model does not know."""

import lab_truth as lab
import numpy as np
import pytest

import optisys as osy


@pytest.fixture(scope="module")
def real():
    return lab.Tweezers()


def designed(system):
    system["slm"].phase = {"wgs": {"through": "traps"}}
    system.plan()
    return system["slm"].phase


def test_a_fit_and_then_feedback_even_the_real_traps(real):
    system, rng = real.model(), np.random.default_rng(0)
    assert lab.uniformity(real.site_powers(designed(system))) < 0.9
    fit = osy.fit(system, list(real.values), [real.frame(defocus, rng) for defocus in (-4, 0, 4)])
    assert abs(lab.misses(fit, real.values)).max() < 4
    assert lab.uniformity(real.site_powers(designed(system))) > 0.99
    history = osy.feedback(system, real.site_powers)
    assert min(lab.uniformity(real.site_powers(system["slm"].phase)), history[-1]["uniformity"]) > 0.998


def test_feedback_alone_evens_them_to_weights_and_passes_over_a_missing_reading(real):
    system, weights, calls = real.model(), np.linspace(0.8, 1.2, 36).reshape(6, 6), []

    def measure(phase):
        calls.append(powers := real.site_powers(phase))
        return np.where((np.arange(36) == 7) & (len(calls) == 1), np.nan, 1e12 * powers.ravel())

    history = osy.feedback(system, measure, weights=weights)
    assert [row["step"] for row in history] == list(range(6)) and len(calls) == 6
    assert history[0]["uniformity"] < 0.9 and lab.uniformity(real.site_powers(system["slm"].phase) / weights) > 0.998


def test_readings_in_the_wrong_order_are_warned_of_and_do_no_harm(real):
    first = lab.uniformity(real.site_powers(designed(system := real.model())))
    with pytest.warns(osy.SamplingWarning, match="order of site_powers"):
        osy.feedback(system, lambda phase: np.roll(real.site_powers(phase), 3, 1).T)
    assert lab.uniformity(real.site_powers(system["slm"].phase)) >= first


def test_a_failed_measurement_leaves_the_best_phase_so_far(real):
    system, readings = real.model(), [real.site_powers, real.site_powers, lambda _: np.ones(5)]
    with pytest.raises(osy.OptisysError, match=r"a value for each site, in the shape \(6, 6\)"):
        osy.feedback(system, lambda phase: readings.pop(0)(phase))
    assert lab.uniformity(real.site_powers(system["slm"].phase)) > 0.9
    with pytest.raises(osy.OptisysError, match="needs one slm"):
        osy.feedback(lab.focal_model(), real.site_powers)
