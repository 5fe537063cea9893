"""A thick element in section."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from optisys.runtime.units import prefixed_unit


def section_figure(section: dict[str, Any]) -> Figure:
    """Draw what `Element.report_section` gives, to scale."""
    points = np.concatenate([*section["surfaces"], *section["rays"]])
    width, height = np.nanmax(points, 0) - np.nanmin(points, 0)
    figure = Figure(figsize=(9, min(max(8 * height / width, 1.2), 4.2) + 0.7), dpi=110, layout="constrained")
    axes, (scale, unit) = figure.subplots(), prefixed_unit(max(width, height))
    for glass in section["glasses"]:
        axes.fill(*glass.T / scale, facecolor="#cfe3f3", edgecolor="#33475b", lw=0.6)
    for surface in section["surfaces"]:
        axes.plot(*surface.T / scale, color="#33475b", lw=1.2)
    for ray in section["rays"]:
        axes.plot(*ray.T / scale, color="tab:red", lw=0.6)
    axes.set(xlabel=f"z from the first vertex ({unit})", ylabel=f"{section['axis']} ({unit})")
    axes.set_aspect("equal", adjustable="datalim")
    return figure
