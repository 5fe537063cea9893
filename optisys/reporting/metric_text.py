"""Metrics as text, for the terminal and the report."""

import math
from collections.abc import Mapping, Sequence

from torch import Tensor

from optisys.contracts.sensor import METRIC_UNITS
from optisys.runtime.units import format_si

_MOST_LISTED = 6
_LABELS = {"component_powers": ("Ex", "Ey", "Ez", "ZHx", "ZHy", "ZHz"), "stokes": ("S0", "S1", "S2", "S3")}


def metric_texts(metrics: Mapping[str, Tensor]) -> dict[str, str]:
    """Write one detector's metrics. Its centroid is rounded to about a thousandth of the beam's width."""
    width = float(metrics["width"].detach().min()) if "width" in metrics else 0.0
    step = 10.0 ** (math.floor(math.log10(width)) - 3) if 0 < width < math.inf else None
    return {
        name: _text(name, values.detach(), step if name == "centroid" else None) for name, values in metrics.items()
    }


def _text(name: str, values: Tensor, step: float | None) -> str:
    """Write a metric with its unit; a large array as its range."""

    def one(value: float) -> str:
        if step and math.isfinite(value):
            count = round(value / step)
            return format_si(count * step, "m", max(len(str(abs(count))), 4))
        if METRIC_UNITS.get(name) in ("W/m⁴", "1/m"):  # no prefix suits these
            return f"{value:.4g} {METRIC_UNITS[name].removeprefix('1')}"
        if name in METRIC_UNITS:
            return format_si(value if METRIC_UNITS[name] != "m" or abs(value) > 1e-15 else 0.0, METRIC_UNITS[name])
        return f"{value:.2f} dB" if name.endswith("_db") else f"{value:.5g}"

    if values.numel() > _MOST_LISTED:
        return f"{' × '.join(map(str, values.shape))} values, {one(float(values.min()))} to {one(float(values.max()))}"
    if values.ndim > 1:
        return "; ".join(_text(name, row, step) for row in values)
    labels = _LABELS.get(name, ()) if values.ndim and len(values) > 2 else ()
    return ", ".join(
        f"{label} {one(value)}".strip()
        for label, value in zip([*labels, *[""] * _MOST_LISTED], values.flatten().tolist(), strict=False)
    )


def metric_rows(metrics: dict[str, dict[str, Tensor]]) -> list[Sequence[str]]:
    """Return (detector, metric, value) rows. A detector is named in its first row only."""
    return [
        (detector if number == 0 else "", name, text)
        for detector, found in metrics.items()
        for number, (name, text) in enumerate(metric_texts(found).items())
    ]
