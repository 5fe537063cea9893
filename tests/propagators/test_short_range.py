"""The kernel of a band-limited sample on grids that are large enough for its FFTs."""

import numpy as np
import pytest
import torch
from truth import error

import optisys as osy
from optisys.plugin import Axis
from optisys.propagators.free_space.cosine_sums import CosineSum, Path


@pytest.mark.parametrize("lines", [1, 3])
@pytest.mark.parametrize("center", [0.0, 300.3])
@pytest.mark.parametrize("dip", [0.0, 4e-4])
def test_a_partitioned_rule_integrates_a_plane_wave(dip, center, lines):
    offsets, shift = Axis(1801, 0.8, center), 150.25
    rule = CosineSum.choices(Path(dip, ((dip, 0.5, 1200.0),)), offsets)[1]
    nodes, weights = rule.rule(torch.device("cpu"))
    values = (torch.cos(2 * np.pi * shift * nodes) * weights + 0j).expand(lines, -1)
    x = offsets.coordinates().numpy()
    assert error(rule.summed(values, nodes)[-1], (np.sinc(x - shift) + np.sinc(x + shift)) / 2) < 1e-11


@pytest.mark.parametrize(
    ("samples", "pitch", "distance"), [((65536, 1), 1e-6, 0.01), ((4096, 1), 3e-7, 1e-4), ((700, 600), 1.5e-6, 3e-4)]
)
def test_beams_meet_their_plane_waves(samples, pitch, distance):
    grid = osy.Grid(samples, pitch)
    x, y = (part.numpy() for part in grid.coordinates())
    data = np.exp(-(x**2 + y**2) / (grid.size[0] / 30) ** 2) * np.cos(0.3 * x / 1e-6)
    fx, fy = (np.fft.fftfreq(count, pitch) for count in samples)
    cosines = np.sqrt(1 - 1550e-9**2 * (fx**2 + fy[:, None] ** 2) + 0j)
    truth = np.fft.ifft2(np.fft.fft2(data) * np.exp(2j * np.pi * distance / 1550e-9 * cosines))
    assert error(osy.propagate(osy.Field(data, grid, 1550e-9), distance, tolerance=1e-9), truth) < 1e-9
