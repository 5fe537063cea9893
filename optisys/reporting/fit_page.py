"""The parts of a report on a fit."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from torch import Tensor

from optisys.calibration.fitting import Fit
from optisys.calibration.goodness_of_fit import Comparison
from optisys.numerics.tensors import to_numpy
from optisys.reporting import pictures
from optisys.reporting.page import Picture, Section

_MOST_FRAMES, _MOST_ROWS, _MOST_NAMED = 24, 200, 40
_NOISE_RANGE = 4.0  # standard deviations on the colour scale of a difference, at least


def fit_sections(fit: Fit) -> list[Section]:
    """Return the values, their correlations, each frame beside its model, and the measurements."""
    note = "An error is one standard deviation, from the Fisher information."
    sections = [
        Section("Fitted values", note if fit.names else "A fit of arrays has no error bars.", table=fit._table())
    ]
    sections[0].pictures += _array_pictures(fit)
    if len(fit.names) > 1:
        note = "Near ±1, the data hardly tell two variables apart. Grey ones are not determined."
        sections.append(Section("Correlations", note, [Picture.of(_correlation_figure(fit))]))
    frames = [item for item in fit.comparisons if item.unit]
    shown = sorted(frames, key=lambda item: -item.chi_squared)[:_MOST_FRAMES] if len(frames) > _MOST_FRAMES else frames
    if frames:
        note = "The difference is in units of the noise, and should show no pattern. Grey pixels are ignored."
        note += f" These are the worst {_MOST_FRAMES} of {len(frames)} frames." * (shown is not frames)
        sections.append(Section("Frames", note, list(map(_frame_picture, shown))))
    rows: list[Sequence[str]] = [
        (item.label, f"{data:.6g}", f"{model:.6g}", f"{deviation:+.2f}")
        for item in fit.comparisons
        if not item.unit
        for data, model, deviation in torch.stack([item.data, item.model, item.deviations]).reshape(3, -1).mT.tolist()
    ]
    if rows:
        table = ("measurement", "measured", "model", "difference in error bars"), rows[:_MOST_ROWS]
        sections.append(Section("Measurements", "All values are in SI.", table=table))
    figure, (axes,) = pictures.panels(1)
    axes.semilogy([max(row["loss"], 1e-300) for row in fit.history], ".-")
    axes.set(xlabel="step", ylabel="χ²")
    axes.grid(alpha=0.3)
    return [*sections, Section("Progress", f"It took {fit.history[-1]['seconds']:.1f} s.", [Picture.of(figure)])]


def _frame_picture(frame: Comparison) -> Picture:
    data, model, deviations = (to_numpy(pictures.pick(part, 0)) for part in (frame.data, frame.model, frame.deviations))
    figure = Figure(figsize=(10, 3.2), dpi=100, layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    norm = PowerNorm(0.5, float(model.min()), float(max(np.nan_to_num(data).max(), model.min() + 1)))
    reach = max(float(np.percentile(np.abs(np.nan_to_num(deviations)), 99.9)), _NOISE_RANGE)
    styles = [{"cmap": "inferno", "norm": norm}] * 2 + [{"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}]
    for axes, title, values, style in zip(
        panels, ("frame", "model", "frame − model"), (data, model, deviations), styles, strict=True
    ):
        image = axes.imshow(values, origin="lower", **style)
        axes.set(title=title, xlabel="pixel along x", facecolor="0.6")
        if title != "frame":
            figure.colorbar(image, ax=axes, shrink=0.9, label=frame.unit if title == "model" else "standard deviations")
    panels[0].set_ylabel("pixel along y")
    count = frame.data.shape[:-2].numel()
    return Picture.of(
        figure,
        f"{frame.label}: χ² is {frame.chi_squared:.3g} for each pixel."
        + f" The first of {count} is shown." * (count > 1),
    )


def _correlation_figure(fit: Fit) -> Figure:
    side = min(3.5 + 0.2 * len(fit.names), 9.0)
    figure = Figure(figsize=(side + 1, side), dpi=100, layout="constrained")
    axes = figure.subplots()
    figure.colorbar(axes.imshow(to_numpy(fit.correlations), cmap="RdBu_r", vmin=-1, vmax=1), ax=axes, shrink=0.7)
    axes.set_facecolor("0.6")
    if len(fit.names) <= _MOST_NAMED:
        axes.set_xticks(range(len(fit.names)), fit.names, rotation=90, fontsize=8)
        axes.set_yticks(range(len(fit.names)), fit.names, fontsize=8)
    return figure


def _array_pictures(fit: Fit) -> Iterator[Picture]:
    for name, value in fit.values.items():
        if isinstance(value, Tensor) and value.ndim > 1:
            plane = pictures.pick(value, 0)
            parts = {"modulus": plane.abs(), "phase (rad)": plane.angle()} if plane.is_complex() else {"value": plane}
            figure, panels = pictures.panels(len(parts))
            for axes, (title, part) in zip(panels, parts.items(), strict=True):
                figure.colorbar(axes.imshow(to_numpy(part), origin="lower"), ax=axes, label=title, shrink=0.9)
            yield Picture.of(figure, name)
