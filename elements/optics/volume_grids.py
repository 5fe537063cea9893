"""Choosing the grid of a volume: about a sample that has an end, or by trial for the beam in one that has none."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import networkx as nx
import scipy.fft
import torch
from torch import Tensor

from optisys import Grid
from optisys.graph.assembly import run_bench
from optisys.numerics.tensors import map_tensors
from optisys.planning.bench import Bench
from optisys.planning.fingerprint import component_key, fingerprint
from optisys.planning.graph_edits import rewire
from optisys.plugin import (
    ArgumentError,
    Axis,
    Light,
    constant,
    format_si,
    over_plane,
    real,
    span,
    split_pair,
    squared_magnitude,
    warn,
)
from optisys.runtime.places import without_warnings
from optisys.sampling.error_budget import ErrorBudget
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import planes_of
from optisys.sampling.polygons import extent
from optisys.sampling.preparation import prepare
from optisys.sampling.probes import spread_within
from optisys.sampling.regions import N_SIN_THETA, deflected

from ..common.formula_arguments import over_planes, reach_of, with_features
from .plane import Plane

_DEPTHS = 33  # at which a formula is searched for its end
_STEEPEST = 2.0  # slope of scattered light that a grid has room for
_TAPER = 18  # samples
_OUTER = 0.88  # of a window or a band, past which there should be no light
_GROWTH, _MOST_TRIAL_WORK, _TRIAL_ERROR = 1.5, 2e8, 0.02


def grid_about(volume: Any, bench: Bench, name: str, fed: set[str]) -> tuple[Grid | None, float]:
    """Return the grid for the light that a volume scatters, and its relative contrast; no grid if it has no end."""
    key = "about", component_key(volume), fingerprint(_front(bench, name, fed), {})
    if key not in volume._grids:
        _keep(volume, key, _grid_about(volume, bench, name, fed))
    return volume._grids[key]  # type: ignore[no-any-return]


@torch.no_grad()
def _grid_about(volume: Any, bench: Bench, name: str, fed: set[str]) -> tuple[Grid | None, float]:
    medium, wavelength = (
        over_plane(constant(real(item, "cpu"))) for item in (bench.nodes[name].medium, bench.wavelength)
    )
    thickness, shortest, highest = span(volume.thickness)[0], span(wavelength)[0], span(medium)[1]
    if volume._term is None:
        pitches = [span(pitch)[0] for pitch in split_pair(volume.pitch)]
        sizes = [count * pitch for count, pitch in zip(volume.index.shape[::-1], pitches, strict=False)]
        bands, contrast = [0.5 / pitch for pitch in pitches], span((constant(volume.index).real - highest).abs())[1]
    else:
        depths = torch.linspace(0, thickness, _DEPTHS if "z" in volume._term.names else 1).double()

        def contrasts(x: Tensor, y: Tensor) -> Iterator[Tensor]:
            layers = (constant(volume.index_at(x, y, wavelength, z)) - medium + 0 * x * y for z in depths)
            return (torch.where(layer.abs() < 1e-14, 0, layer) for layer in layers)

        def strongest(x: Tensor, y: Tensor) -> Tensor:
            return functools.reduce(torch.maximum, (layer.abs().nan_to_num(1.0) for layer in contrasts(x, y)))

        def mixed(grid: Grid) -> Any:
            """Irregular weights keep the layers from cancelling."""
            return sum(math.cos(number**2) * layer for number, layer in enumerate(contrasts(*grid.coordinates())))

        values = map_tensors(constant, over_planes(volume.constants)) | {"wavelength": wavelength}
        values["z"] = depths.view(-1, *[1] * max(2, *(value.ndim for value in values.values())))
        sizes = (2 * with_features(reach_of(strongest), [volume._term], values)[:2]).tolist()
        if math.inf in sizes:
            return None, 0.0
        contrast = span(strongest(*Grid(33, [size / 33 for size in sizes]).coordinates()))[1]
        bands = list(spread_within(mixed, sizes, volume._tolerance))
        pitches = [0.0, 0.0]
    sines, axes = _arriving_sines(volume, bench, name, fed, sizes), []
    for size, band, pitch, sine, center in zip(sizes, bands, pitches, sines, split_pair(volume.center), strict=True):
        deflection = math.sqrt(2 * highest * contrast) if not pitch else 0.0
        steepest = min(sine + shortest * band + deflection, highest)
        rate = 2 * steepest / shortest if pitch else max(2.2 * steepest / shortest, band + steepest / shortest)
        pitch = pitch / max(math.ceil(rate * pitch - 0.2), 1) if pitch else 1 / rate
        slope = min(steepest / math.sqrt(max(highest**2 - steepest**2, 1e-9)), _STEEPEST)
        margin = thickness * slope + 3 * math.sqrt(shortest * thickness / highest) + _TAPER * pitch
        count = scipy.fft.next_fast_len(math.ceil((size + 2 * margin) / pitch), real=True)
        axes.append(Axis(count, pitch, span(center)[0] + (count - round(size / pitch)) % 2 * pitch / 2))
    return Grid.along(*axes), contrast / highest


def _arriving_sines(volume: Any, bench: Bench, name: str, fed: set[str], sizes: list[float]) -> list[float]:
    """Return the greatest n·sin θ, along x and y, of the bright light on a rectangle about the axis."""
    view = Grid(2, [size / 2 for size in sizes], [span(middle)[0] for middle in split_pair(volume.center)])
    rewire(front := _front(bench, name, fed, view), ())
    prepare(front, {})
    tracing = PhaseSpaceTrace(front, planes_of(front, {}), ErrorBudget(volume._tolerance, bench.max_loss))
    plane = next(plane for plane in tracing.planes if plane.name == name)
    light = deflected(tracing.supports[plane].unblurred, plane.after, N_SIN_THETA)
    return [max(map(abs, extent(part, 0.0))) for part in light]


def grid_for_beam(volume: Any, bench: Bench, name: str, fed: set[str]) -> Grid:
    """Return a grid whose window and band the light stays within, all the way through."""
    key = "beam", component_key(volume), fingerprint(_front(bench, name, fed), {})
    if key not in volume._grids:
        with torch.no_grad(), without_warnings():
            _keep(volume, key, _by_trial(volume, bench, name, fed))
    grid, (outside, steep) = volume._grids[key]
    if max(outside, steep) > volume._tolerance:
        cause = f"leaves its window of {format_si(max(grid.size))}" if outside > steep else "is too steep for its grid"
        warn(
            f"the tolerance may not be met: light of {max(outside, steep):.1g} of the amplitude {cause}, and is lost. "
            "If it does not matter, as that which a fibre does not guide, give the node a grid"
        )
    return grid  # type: ignore[no-any-return]


def _by_trial(volume: Any, bench: Bench, name: str, fed: set[str]) -> tuple[Grid, tuple[float, float]]:
    shown = run_bench(_front(bench, name, fed), {})[name]
    grid, wanted = _holding(shown, volume._tolerance), volume._tolerance / 2
    while True:
        light, shares = run_bench(_front(bench, name, fed, grid), {})[name], torch.zeros(2, 2, dtype=torch.float64)
        count = volume.slices or volume.converged(light, 8, _TRIAL_ERROR)[0]

        def watch(field: Tensor, spectrum: Tensor, shares: Tensor = shares, grid: Grid = grid) -> None:
            for axis, own in zip((-1, -2), grid.samples, strict=True):  # the absorbing rim is dark in any case
                field = field.narrow(axis, (field.shape[axis] - own) // 2, own)
            parts = (_outer_shares(part) for part in (field, torch.fft.fftshift(spectrum, (-2, -1))))
            shares.copy_(shares.maximum(torch.stack(list(parts)).cpu()))

        volume.marched(light, count, watch)
        wider, finer = (shares.sqrt() > wanted).tolist()
        if not any(wider + finer) or _GROWTH**2 * light.components().numel() * count > _MOST_TRIAL_WORK:
            return grid, tuple(shares.amax(1).sqrt().tolist())
        axes = zip(grid.axes, wider, finer, strict=True)
        grid = Grid.along(
            *(
                Axis(round(axis.samples * _GROWTH ** (a + b)), axis.pitch / _GROWTH**b, axis.center)
                for axis, a, b in axes
            )
        )


def _holding(light: Light, tolerance: float) -> Grid:
    """Return the coarsest grid on a light's own window that holds its spectrum."""
    powers, axes = squared_magnitude(torch.fft.fft2(light.components())).reshape(-1, *light.grid.shape).sum(0).cpu(), []
    for number, axis in enumerate(light.grid.axes):
        cycles, order = (torch.fft.fftfreq(axis.samples).abs() * axis.samples).sort(descending=True)
        beyond = powers.sum(number)[order].cumsum(0)
        count = max(math.ceil(2 * float((cycles * (beyond > 100 * tolerance**2 * beyond[-1])).max())), 24)
        axes.append(Axis(round(_GROWTH**2 * count), axis.size / count / _GROWTH, axis.center))
    return Grid.along(*axes)


def _outer_shares(values: Tensor) -> Tensor:
    """Return the greatest share of any member's power that lies near the ends of x, and of y."""
    powers = squared_magnitude(values).sum(0).double()
    lines = (powers.sum(axis) for axis in (-2, -1))
    cuts = ((line, math.ceil(line.shape[-1] * (1 - _OUTER) / 2) + 1) for line in lines)
    return torch.stack(
        [((line[..., :n].sum(-1) + line[..., -n:].sum(-1)) / line.sum(-1)).nan_to_num().max() for line, n in cuts]
    )


def _front(bench: Bench, name: str, fed: set[str], view: Grid | None = None) -> Bench:
    """Return the part of a bench that leads to a volume, with a plane in its place."""
    graph = bench.graph()
    before = nx.ancestors(graph, name)
    if not before or fed & {name, *before} or before & nx.descendants(graph, name):
        raise ArgumentError(
            "a volume chooses its grid from a source's light. In a loop or behind a fed field, give it one"
        )
    nodes = {key: node for key, node in bench.nodes.items() if key in before}
    nodes[name] = dataclasses.replace(bench.nodes[name], element=Plane(), grid=view, takes_fed_grid=False)
    links = [link for link in bench.links if link.start[0] in before and link.end[0] in nodes]
    return dataclasses.replace(bench, nodes=nodes, links=links, inputs={}, outputs={}, hidden=bench.hidden & before)


def _keep(volume: Any, key: tuple[Any, ...], found: Any) -> None:
    """Remember the last choice of each kind, which the volume's copies share."""
    for old in [old for old in volume._grids if old[0] == key[0]]:
        del volume._grids[old]
    volume._grids[key] = map_tensors(constant, found)
