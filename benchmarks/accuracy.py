"""The square opening over distance, against the Rayleigh-Sommerfeld sum (the paper's Figs. 3 and S2)."""

import math

from common import WAVELENGTH, error, finish, print_table, psnr, quietly, report, save, show, snr, square_opening

from matplotlib.figure import Figure

import optisys as osy
from optisys.runtime.units import format_si

DISTANCES = [8.192e-3, 16.3e-3, 30e-3, 0.103, 1.0, 10.0, 88.07, 204.8]
METHODS = ["asm", "blasm", "beasm", "easm", "auto"]
PICTURED = [0.103, 10.0, 204.8]


def main():
    field, figure = square_opening(), Figure((13, 11), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=[1, 2.1])
    curves, maps = top.subplots(1, 2), bottom.subplots(3, 6)
    scores = {method: [] for method in METHODS}
    for distance in DISTANCES:
        fields = {method: quietly(field, distance, method=method).data for method in ("rs", *METHODS)}
        for method in METHODS:
            scores[method].append([measure(fields[method], fields["rs"]) for measure in (snr, psnr, error)])
        for axes, (method, data) in zip(
            maps[PICTURED.index(distance)] if distance in PICTURED else (), fields.items(), strict=False
        ):
            show(axes, data.abs() ** 2, field.grid, f"{method}, {format_si(distance)}", 1)
        osy.clear_cache()
    for column, (axes, name) in enumerate(zip(curves, ("SNR", "PSNR"), strict=True)):
        print_table(
            [f"{name}, dB", *map(format_si, DISTANCES)],
            [[m, *(f"{row[column]:.0f}" for row in rows)] for m, rows in scores.items()],
        )
        for method, rows in scores.items():
            axes.semilogx(DISTANCES, [row[column] for row in rows], "o-", label=method)
        axes.set(xlabel="distance (m)", ylabel=f"{name} (dB)")
    curves[0].legend(ncols=5, fontsize=8)
    bottom.supxlabel("irradiance; x and y in µm", fontsize=10)
    save(figure, "accuracy")

    for distance, least in ((8.192e-3, 85), (0.103, 180), (1.0, 125), (204.8, 160)):
        decibels, _, with_phase = scores["easm"][DISTANCES.index(distance)]
        report(f"easm at {format_si(distance)}, SNR in dB", decibels, at_least=least)
        exempt = 1e-16 * 2 * math.pi * distance / WAVELENGTH  # the constant phase that `tolerance` exempts too
        report("  its error with the absolute phase", with_phase, at_most=10 ** (-least / 20) + exempt)
    window = osy.Grid((1201, 700), (0.31e-6, 0.77e-6), (400e-6, -250e-6))
    probes = osy.Grid.from_axes(window.x[::200], window.y[::140])
    zoomed = osy.propagate(field, 0.103, window, "easm").data[::140, ::200]
    report(
        "easm on a shifted, zoomed window, dB",
        snr(zoomed, osy.propagate(field, 0.103, probes, "direct").data),
        at_least=140,
    )
    branches = [osy.propagate(field, 0.103, window, "easm", transform=name).data for name in ("czt", "mtp")]
    report("its two point branches differ by", error(*branches), at_most=1e-12)
    report("auto, worst error", max(row[2] for row in scores["auto"]), at_most=1e-6)
    finish()


if __name__ == "__main__":
    main()
