"""Metrics as text, for the terminal and the report."""

from collections.abc import Sequence

from torch import Tensor

from optisys.contracts.sensor import METRIC_UNITS
from optisys.runtime.units import format_si

_MOST_LISTED = 6
_LABELS = {"component_powers": ("Ex", "Ey", "Ez", "ZHx", "ZHy", "ZHz"), "stokes": ("S0", "S1", "S2", "S3")}


def metric_text(name: str, values: Tensor) -> str:
    """Write a metric with its unit; a large array as its range."""

    def one(value: float) -> str:
        if METRIC_UNITS.get(name) in ("W/m⁴", "1/m"):  # no prefix suits these
            return f"{value:.4g} {METRIC_UNITS[name].removeprefix('1')}"
        if name in METRIC_UNITS:
            return format_si(value if METRIC_UNITS[name] != "m" or abs(value) > 1e-15 else 0.0, METRIC_UNITS[name])
        return f"{value:.2f} dB" if name.endswith("_db") else f"{value:.5g}"

    if values.numel() > _MOST_LISTED:
        return f"{' × '.join(map(str, values.shape))} values, {one(float(values.min()))} to {one(float(values.max()))}"
    if values.ndim > 1:
        return "; ".join(metric_text(name, row) for row in values)
    labels = _LABELS.get(name, ()) if values.ndim and len(values) > 2 else ()
    return ", ".join(
        f"{label} {one(value)}".strip()
        for label, value in zip([*labels, *[""] * _MOST_LISTED], values.flatten().tolist(), strict=False)
    )


def metric_rows(metrics: dict[str, dict[str, Tensor]]) -> list[Sequence[str]]:
    """Return (detector, metric, value) rows. A detector is named in its first row only."""
    return [
        (detector if number == 0 else "", name, metric_text(name, values.detach()))
        for detector, found in metrics.items()
        for number, (name, values) in enumerate(found.items())
    ]
