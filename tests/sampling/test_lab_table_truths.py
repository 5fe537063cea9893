"""The truths of the laboratory tables agree with plain quadratures, and with each other."""

from dataclasses import replace

import numpy as np
import pytest
from benches import gauss, lens, line_truth, round_step
from lab_table_draws import Part, Table, drawn
from lab_table_truths import true_field
from lab_tables import refinement, trial

WAVELENGTH, WAIST = 633e-9, 2e-3


def distance(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def test_a_round_truth_is_the_rayleigh_sommerfeld_integral():
    part, x = Part("lens", (2e-3, 2e-3), is_round=True, focal_length=3e-3), np.linspace(0, 2e-5, 9)
    table = Table("round", WAVELENGTH, "auto", WAIST, (0, 0), (part,), (0.0, 3.03e-3))
    r, weights = gauss(0, 1e-3, 100)
    light = (2 / np.pi) ** 0.5 / WAIST * np.exp(-((r / WAIST) ** 2)) * lens(r, 3e-3, WAVELENGTH)
    assert distance(true_field(table, x, np.zeros(1))[0], round_step(light, r, weights, 3.03e-3, x, WAVELENGTH)) < 1e-5


def test_a_separable_truth_is_the_fresnel_integral():
    parts = Part("lens", (4e-3, 4e-3), (2e-4, -1e-4), focal_length=0.1), Part("iris", (5e-5, 5e-5), (2e-4, -1e-4))
    table = Table("separable", WAVELENGTH, "fresnel", WAIST, (1e-4, 0), parts, (0.2, 0.1, 0.05))
    at, lines = np.linspace(-1e-3, 2e-3, 50), []
    for start, middle in zip(table.center, parts[0].center, strict=True):
        rim, hole = (("pieces", [(middle - half, middle + half, 1)]) for half in (2e-3, 2.5e-5))
        steps = [("gaussian", WAIST, start), ("space", 0.2), ("lens", 0.1, middle), rim, ("space", 0.1), hole]
        lines.append(line_truth([*steps, ("space", 0.05)], at, WAVELENGTH))
    wanted = np.outer(*lines[::-1]) * (2 / np.pi) ** 0.5 / WAIST * np.exp(2j * np.pi * 0.35 / WAVELENGTH)
    assert distance(true_field(table, at, at), wanted) < 1e-5


def test_a_table_moved_off_the_axis_moves_its_field():
    sizes = (("lens", 3e-3, 0.2), ("block", 6e-4, None), ("iris", 1e-3, None))
    parts = tuple(Part(kind, (size, size), is_round=True, focal_length=f) for kind, size, f in sizes)
    table, shift = Table("round", WAVELENGTH, "auto", WAIST, (0, 0), parts, (0.1, 0.1, 0.15, 0.1)), (2e-4, -1e-4)
    moved = replace(table, family="general", center=shift, parts=tuple(replace(part, center=shift) for part in parts))
    at = np.linspace(-1e-3, 1e-3, 41)
    assert distance(true_field(moved, at + shift[0], at + shift[1]), true_field(table, at, at)) < 1e-5


@pytest.mark.parametrize("seed", [1, 4, 6, 8, 17, 25])
def test_a_finer_truth_agrees(seed):
    assert refinement(drawn(seed)[0]) < 1e-5


def test_a_table_is_right_in_all_three_ways():
    assert [outcome.verdict for outcome in trial(4).values()] == ["right"] * 3
