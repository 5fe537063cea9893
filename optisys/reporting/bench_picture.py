"""The whole bench from the side, with the beam's outline."""

from matplotlib.figure import Figure

from optisys.runtime.units import prefixed_unit
from optisys.sampling.beam_envelope import EnvelopePlane, EnvelopeSegment

_MOST_NAMES = 3
_LABEL_WIDTH = 0.03  # of the bench, within which planes share one label


def bench_figure(stations: list[EnvelopePlane], stretches: list[EnvelopeSegment]) -> Figure:
    """Draw each plane as a line with its stop, and the beam between them."""
    figure = Figure(figsize=(9, 3.4), dpi=110, layout="constrained")
    axes = figure.subplots()
    low, high = min(item.low.min() for item in stretches), max(item.high.max() for item in stretches)
    z_scale, z_unit = prefixed_unit(length := max(item.z.max() for item in stretches))
    scale, unit = prefixed_unit(max(-low, high))
    bottom, top = (low - 0.15 * (high - low)) / scale, (high + 0.15 * (high - low)) / scale
    for stretch in stretches:
        axes.fill_between(
            stretch.z / z_scale, stretch.low / scale, stretch.high / scale, color="tab:red", alpha=0.35, lw=0.8
        )
    labels: dict[float, list[str]] = {}
    for station in stations:
        z = station.z / z_scale
        axes.axvline(z, color="0.6", lw=0.6)
        if station.opening:
            ends = [min(max(end / scale, bottom), top) for end in station.opening]
            axes.vlines([z, z], [bottom, ends[1]], [ends[0], top], color="black", lw=2.5)
        beside = (other for other in labels if abs(other - z) < _LABEL_WIDTH * length / z_scale)
        labels.setdefault(next(beside, z), []).extend(station.names)
    names = ["\n".join(found[:_MOST_NAMES]).replace("$", r"\$") for found in labels.values()]
    axes.secondary_xaxis("top").set_xticks(list(labels), names, rotation=90, fontsize=7)
    axes.set(xlabel=f"z along the unfolded path ({z_unit})", ylabel=f"x ({unit})", ylim=(bottom, top))
    return figure
