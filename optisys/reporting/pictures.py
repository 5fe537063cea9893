"""Pictures of light, phases and sites, in real units. They use no pyplot, and so no global state."""

import io
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from torch import Tensor

from optisys.fields.carriers import carrier
from optisys.fields.field import Field, Light
from optisys.fields.grid import Grid
from optisys.fields.vector_field import VectorField
from optisys.numerics.arithmetic import squared_magnitude
from optisys.numerics.tensors import to_numpy
from optisys.runtime.units import prefixed_unit

EXPONENT = 0.25
_MOST_PIXELS = 512
_MOST_MARKS = 900  # more circles would hide the light
_PANEL = (4.5, 3.7)


class Marks(NamedTuple):
    """Discs to draw over a detector, in metres: x, [columns], y, [rows], and which are `lit`; or all three as lists."""

    x: Tensor
    y: Tensor
    radius: float
    lit: Tensor


def panels(columns: int, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes, row by row."""
    figure = Figure(figsize=(_PANEL[0] * columns, _PANEL[1] * rows), dpi=110, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", metadata={"Software": None})
    return content.getvalue()


def draw_map(
    axes: Axes, values: Tensor, grid: Grid, title: str, unit: str, exponent: float = 1.0, **style: Any
) -> float:
    """Draw values, [y, x], as a map, or as a curve if they are a line. Returns the metres in one unit of the axes."""
    drawn = [axis for axis in grid.axes if axis.samples > 1] or grid.axes
    scale, length = prefixed_unit(max(abs(end) for axis in drawn for end in (axis.first, axis.last)) or 1.0)
    values = values.detach().double().cpu()
    if unit.startswith("W") and (peak := float(values.abs().nan_to_num().max())):
        factor, unit = prefixed_unit(peak, unit)
        values = values / factor
    axes.set_title(title, fontsize=10, parse_math=False)
    if 1 in grid.samples:
        name, positions = ("x", grid.x) if grid.samples[1] == 1 else ("y", grid.y)
        axes.plot(positions / scale, values.flatten(), marker="o" if len(positions) == 1 else None)
        axes.set(xlabel=f"{name} ({length})", ylabel=unit)
        if exponent != 1 and values.max() > 0:
            axes.set_yscale("function", functions=(_signed_power(exponent), _signed_power(1 / exponent)))
            axes.set_ylim(bottom=0)
        return scale
    shown = to_numpy(_shrink(values, by_mean=style.pop("by_mean", True)))
    top = float(np.nan_to_num(shown).max())
    style = {"cmap": "inferno"} | style
    if not {"norm", "vmin"} & style.keys():
        style["norm"] = PowerNorm(exponent, 0, top if top > 0 else 1)
    if grid.even:
        extent = [(axis.center + side * axis.size / 2) / scale for axis in grid.axes for side in (-1, 1)]
        is_squat = 0.2 < grid.size[0] / grid.size[1] < 5
        image: Any = axes.imshow(shown, origin="lower", extent=extent, aspect="equal" if is_squat else "auto", **style)  # type: ignore[arg-type]
    else:
        x, y = (to_numpy(_shrink(part / scale, True)).ravel() for part in grid.coordinates())
        image = axes.pcolormesh(x, y, shown, shading="nearest", **style)
    axes.set(xlabel=f"x ({length})", ylabel=f"y ({length})")
    ticks = _power_law_ticks(top, exponent) if exponent != 1 else None
    axes.figure.colorbar(image, ax=axes, label=unit, ticks=ticks, format="%g", shrink=0.9)
    return scale


def light_figure(irradiance: Tensor, grid: Grid, marks: Marks | None = None, intensity: Tensor | None = None) -> Figure:
    """Draw an irradiance, [y, x], by a power law and linearly; and beside it any intensity of polarised light."""
    figure, (faint, *linear) = panels(2 if intensity is None else 3)
    name = "irradiance" if intensity is None else "flux along z"
    scale = draw_map(faint, irradiance, grid, f"{name}, power law (I^{EXPONENT})", "W/m²", EXPONENT)
    draw_map(linear[0], irradiance, grid, f"{name}, linear", "W/m²")
    if intensity is not None:
        draw_map(linear[1], intensity, grid, "n·ε₀·c·|E|²/2, which atoms feel", "W/m²")
    if marks is not None and 1 not in grid.samples:
        places = (
            torch.stack([marks.x, marks.y], -1)
            if marks.lit.ndim == 1
            else torch.cartesian_prod(marks.y, marks.x).flip(-1)
        )
        if len(places) <= _MOST_MARKS:
            circles = [Circle((x / scale, y / scale), marks.radius / scale) for x, y in places.tolist()]
            colors = ["white" if lit else "deepskyblue" for lit in marks.lit.flatten().tolist()]
            outlines = PatchCollection(circles, facecolor="none", edgecolor=colors, linewidth=0.5)
            faint.add_collection(outlines, autolim=False)
        for axes in linear:
            for limit, drawn, sites in (
                (axes.set_xlim, axes.get_xlim(), marks.x),
                (axes.set_ylim, axes.get_ylim(), marks.y),
            ):
                low, high = float(sites.min()) - 3 * marks.radius, float(sites.max()) + 3 * marks.radius
                limit(max(low / scale, drawn[0]), min(high / scale, drawn[1]))
    return figure


def phase_figure(phase: Tensor, cells: Grid) -> Figure:
    """Draw a device's phase, [y, x]: all of it, and its middle cells."""
    figure, (whole, middle) = panels(2)
    wrapped = torch.remainder(phase + math.pi, 2 * math.pi) - math.pi
    style: dict[str, Any] = {"cmap": "twilight", "vmin": -math.pi, "vmax": math.pi, "interpolation": "nearest"}
    draw_map(whole, wrapped, cells, "phase", "rad", by_mean=False, **style)
    x, y = (slice(count * 7 // 16, count - count * 7 // 16) for count in cells.samples)
    part = Grid((x.stop - x.start, y.stop - y.start), cells.pitch, cells.center)
    draw_map(middle, wrapped[y, x], part, "phase, the middle eighth", "rad", by_mean=False, **style)
    return figure


def wavefront_figure(field: Field) -> Figure:
    """Draw the phase of a field's first member where it has light, without the carrier of its grid."""
    figure, (axes,) = panels(1)
    data = pick(field.data, 0).cpu()
    envelope = data * carrier(field.grid, field.grid, field.wavelength.detach().flatten()[0]).conj()
    phase = (envelope * envelope.flatten()[envelope.abs().argmax()].conj()).angle()
    shown = torch.where(data.abs() > 0.01 * data.abs().max(), phase, math.nan)
    axes.set_facecolor("0.8")
    title = "phase, without its carrier" if field.grid.is_planned else "phase"
    draw_map(axes, shown, field.grid, title, "rad", by_mean=False, cmap="RdBu_r", vmin=-math.pi, vmax=math.pi)
    return figure


def sites_figure(powers: Tensor, lit: Tensor) -> Figure:
    """Draw the power of each site, [y, x], against the mean of the lit ones."""
    figure, (bright, dark) = panels(2)
    relative = to_numpy(powers.double())
    is_lit = to_numpy(lit)
    relative = relative / (relative[is_lit].mean() if is_lit.any() and relative[is_lit].any() else 1)
    decibels = 10 * np.log10(np.maximum(relative, 1e-30))
    for axes, values, shown, title, form, colors in (
        (bright, 100 * relative, is_lit, "lit sites, % of their mean", "{:.1f}", "YlOrBr"),
        (dark, decibels, ~is_lit, "dark sites, dB from that mean", "{:.0f}", "Blues"),
    ):
        axes.set(title=title, xlabel="site along x", ylabel="site along y")
        axes.title.set_fontsize(10)
        if not shown.any():
            axes.text(0.5, 0.5, "none", ha="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
            continue
        low, high = values[shown].min(), values[shown].max()
        axes.imshow(np.ma.array(values, mask=~shown), origin="lower", cmap=colors, vmin=low, vmax=2 * high - low + 1e-9)
        if max(values.shape) <= 11:
            for row, column in zip(*np.nonzero(shown), strict=True):
                axes.text(column, row, form.format(values[row, column]), ha="center", va="center", fontsize=7)
        else:
            figure.colorbar(axes.images[0], ax=axes, shrink=0.9)
    return figure


def components_figure(field: VectorField, member: int = 0) -> Figure:
    """Draw |·|² of each component, and the polarisation as the normalised Stokes parameters."""
    parts = [part for vector in (field.e, field.h) if vector is not None for part in pick(vector, member, 3)]
    floor = 100 * torch.finfo(field.dtype).eps * max(float(part.abs().max()) for part in parts)
    figure, axes = panels(3, len(parts) // 3 + 1)
    for panel, name, part in zip(axes, VectorField.COMPONENTS, parts, strict=False):
        is_noise = bool(part.abs().max() < floor)
        title = f"|{name.replace('H', 'Z·H')}|²{': zero, to round-off' if is_noise else ''}"
        draw_map(panel, squared_magnitude(part) * (not is_noise), field.grid, title, "W/m²", 0.5)
    total, *stokes = pick(field.stokes(), member, 3)
    meanings = ("S1/S0: x (+1) or y (−1)", "S2/S0: +45° (+1) or −45° (−1)", "S3/S0: left (+1) or right (−1)")
    for panel, title, values in zip(axes[-3:], meanings, stokes, strict=True):
        shown = torch.where(total > 1e-4 * total.max(), values / total, math.nan)
        panel.set_facecolor("0.8")
        draw_map(panel, shown, field.grid, title, "", by_mean=False, cmap="RdBu_r", vmin=-1, vmax=1)
    return figure


def image_figure(image: Tensor, unit: str) -> Figure:
    """Draw a camera's picture, [y, x]."""
    figure, (axes,) = panels(1)
    figure.colorbar(axes.imshow(to_numpy(image), origin="lower", cmap="gray"), ax=axes, label=unit, shrink=0.9)
    axes.set(xlabel="pixel along x", ylabel="pixel along y")
    return figure


def side_figure(irradiance: Tensor, distances: Tensor, x: Tensor) -> Figure:
    """Draw an irradiance, [z, x], along an edge."""
    figure = Figure(figsize=(2 * _PANEL[0], 0.8 * _PANEL[1]), dpi=110, layout="constrained")
    axes = figure.subplots()
    (z_scale, z_unit), (x_scale, x_unit), (scale, unit) = (
        prefixed_unit(float(values.abs().max()) or 1.0, name)
        for values, name in ((distances, "m"), (x, "m"), (irradiance, "W/m²"))
    )
    values = to_numpy(irradiance.mT / scale)
    mesh = axes.pcolormesh(distances / z_scale, x / x_scale, values, cmap="inferno", norm=PowerNorm(EXPONENT, 0))
    axes.set(xlabel=f"z ({z_unit})", ylabel=f"x ({x_unit})")
    figure.colorbar(mesh, label=unit, ticks=_power_law_ticks(float(values.max()), EXPONENT), format="%g")
    return figure


def _signed_power(exponent: float) -> Callable[[Any], Any]:
    return lambda values: np.sign(values) * np.abs(values) ** exponent


def _power_law_ticks(top: float, exponent: float) -> list[float]:
    return [float(f"{top * (step / 4) ** (1 / exponent):.1g}") for step in (0, 1, 2, 3, 3.7)]


def field_figure(field: Light) -> Figure:
    """Draw the first member of any field."""
    return light_figure(pick(field.total(field.transverse_irradiance(), 2), 0), field.grid)


def pick(values: Tensor, member: int, plane_axes: int = 2) -> Tensor:
    """Return one member of a batch."""
    return values.detach().reshape(-1, *values.shape[-plane_axes:])[member]


def _shrink(values: Tensor, by_mean: bool) -> Tensor:
    steps = [math.ceil(count / _MOST_PIXELS) for count in values.shape]
    if not by_mean:
        return values[:: steps[0], :: steps[1]]
    return torch.nn.functional.avg_pool2d(values[None], steps, ceil_mode=True)[0]
