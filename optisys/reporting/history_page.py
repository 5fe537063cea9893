"""The parts of a report on an optimisation or a sweep."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator
from torch import Tensor

from optisys.execution.result import Result
from optisys.fields.grid import Grid
from optisys.optimization.descent import Descent
from optisys.planning.plan import TextTable
from optisys.reporting import pictures
from optisys.reporting.page import Picture, Section
from optisys.runtime.units import SYMBOLS, format_si
from optisys.tolerancing.sensitivities import Sensitivities

Row = dict[str, Any]
Maps = dict[str, tuple[Tensor, Grid]]

_MOST_PANELS = 12
_MOST_CURVES = 10
_MOST_BARS = 20
_MOST_DETECTORS = 4


def detector_pictures(result: Result) -> Maps:
    """Return the first irradiance at the first few detectors, or else at the last node."""
    names = [name for name in result.metrics if name in result][:_MOST_DETECTORS] or list(result)[-1:]
    return {
        name: (pictures.pick(result[name].total(result[name].irradiance(), 2), 0), result[name].grid) for name in names
    }


def change_table(descent: Descent) -> TextTable:
    """Return each column of a run's history at the start and at the best step, the variables with their units."""
    history, best_step = descent.history, descent.best_step
    units = {variable.name: SYMBOLS.get(variable.numbers.dimension) for variable in descent.problem.variables}

    def text(name: str, step: int) -> str:
        unit = units.get(name) or units.get(name.rpartition("[")[0])
        return format_si(history[step][name], unit, 6) if unit else f"{history[step][name]:.6g}"

    rows = [(name, text(name, 0), text(name, best_step)) for name in history[0] if name not in ("step", "seconds")]
    return ("", "start", f"best (step {best_step})"), list(rows)


def optimization_sections(descent: Descent, before: Maps, after: Maps) -> list[Section]:
    """Return the curves of a run, and the detectors before and after it."""
    history = descent.history
    groups: dict[str, list[str]] = {}
    for name in (key for key in history[0] if key not in ("step", "seconds")):
        groups.setdefault(name.split(" (")[0], []).append(name)
    figure, panels = _panels(min(len(groups), _MOST_PANELS))
    for axes, (title, names) in zip(panels, groups.items(), strict=False):
        for name in names[:_MOST_CURVES]:
            axes.plot([row[name] for row in history], label=_plain(name[len(title) :].strip(" ()")))
        _label(axes, title, "step", has_legend=len(names) > 1)
    note = f"{descent.step} steps in {history[-1]['seconds']:.0f} s. Curves are in SI, and are means over any batch."
    sections = [Section("Optimisation", note, [Picture.of(figure)], change_table(descent))]
    for name in before:
        figure, panels = pictures.panels(2)
        for axes, title, (irradiance, grid) in zip(
            panels, ("before", "after"), (before[name], after[name]), strict=True
        ):
            pictures.draw_map(axes, irradiance, grid, title, "W/m²", pictures.EXPONENT)
        sections.append(
            Section(f"{name}, before and after", "Irradiance, on a power-law colour scale.", [Picture.of(figure)])
        )
    return sections


def sweep_sections(rows: list[Row], axes: list[str], is_random: bool) -> list[Section]:
    """Return each metric over the first value that was varied, or as a histogram, with its statistics."""
    names = dict.fromkeys(name for row in rows for name in row)
    metrics = [name for name in names if name not in ("point", "note", "passes", *axes) and "offset of " not in name]
    entries = {
        base: sum(name.split("[")[0] == base for name in metrics) for base in {name.split("[")[0] for name in metrics}
    }
    shown = [name for name in metrics if entries[name.split("[")[0]] <= 4][:_MOST_PANELS]
    if not shown:
        return [Section("Sweep", "No point has a metric. Add a detector.")]
    curves: dict[str, list[Row]] = {}
    for row in rows:
        curves.setdefault(", ".join(f"{name}={row[name]}" for name in axes[1:]), []).append(row)
    figure, panels = _panels(len(shown))
    for panel, name in zip(panels, shown, strict=False):
        if not axes:
            values = _column(rows, name)
            is_level = np.ptp(values) <= 1e-12 * np.abs(values).max()
            panel.hist(
                values, bins=[values[0] - 0.5, values[0] + 0.5] if is_level else min(20, math.isqrt(len(rows)) + 1)
            )
        for label, some in list(curves.items())[:_MOST_CURVES] if axes else ():
            x = [
                _plain(row[axes[0]]) if any(isinstance(r[axes[0]], str) for r in rows[:50]) else row[axes[0]]
                for row in some
            ]
            panel.plot(x, [row.get(name, math.nan) for row in some], "." if is_random else ".-", label=_plain(label))
        _label(panel, name, axes[0] if axes else "value", has_legend=len(curves) > 1)
    statistics = (np.mean, np.std, np.min, np.max)
    table = [(name, *(f"{function(_column(rows, name)):.5g}" for function in statistics)) for name in shown]
    headings = ("metric", "mean", "standard deviation", "least", "greatest")
    return [Section("Sweep", "All values are in SI.", [Picture.of(figure)], (headings, list(table)))]


def sensitivity_section(found: Sensitivities) -> Section:
    """Return the ranked errors, as a table and as bars."""
    rows = found.rows[:_MOST_BARS][::-1]
    figure = Figure(figsize=(7, 0.9 + 0.3 * len(rows)), dpi=110, layout="constrained")
    axes = figure.subplots()
    axes.barh([_plain(row["error"]) for row in rows], [row["effect"] for row in rows])
    _label(axes, "", f"RMS effect on {found.metric}, in SI", has_legend=False)
    note = f"{found._summary()} Each error is run alone, and the total is the root sum of squares."
    return Section("Which errors matter", note, [Picture.of(figure)], found._table())


def _column(rows: list[Row], name: str) -> Any:
    return np.nan_to_num(np.array([row[name] for row in rows if name in row]))


def _panels(count: int) -> tuple[Any, list[Axes]]:
    columns = min(count, 2 if count <= 4 else 3)
    figure, panels = pictures.panels(columns, math.ceil(count / columns))
    for spare in panels[count:]:
        spare.set_axis_off()
    return figure, panels


def _label(axes: Axes, title: str, x: str, has_legend: bool) -> None:
    axes.set_title(_plain(title), fontsize=10)
    axes.set_xlabel(_plain(x))
    axes.grid(alpha=0.3)
    if isinstance(axes.xaxis.get_major_locator(), AutoLocator):  # few and short labels, which do not overlap
        axes.locator_params(axis="x", nbins=5)
        axes.ticklabel_format(axis="x", scilimits=(-2, 4))
    if has_legend:
        axes.legend(fontsize=7)


def _plain(text: Any) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")
