"""Holograms for atoms on real tables, judged by sums that share no code. Name the parts to run: depths, qubits.

The comparison with slmsuite runs if that is installed.
"""

import dataclasses
import importlib.util
import sys
import warnings

from common import alone, finish, plain_asm_seconds, print_table, report, timed, uniformity

import numpy as np
import torch
from benches import bench
from real_table_truths import qubit_powers, tweezers_field
from real_tables import INCH, InchOALQG, Tweezers, centered

import optisys as osy
from optisys import elements as el

TABLE = Tweezers(has_doublets=True, cell=(1.4531, 3.5e-3, 3.4e-3))
QUBITS = InchOALQG(650e-9, 3.15e-3, focal_length=0.25, sites=100)
PATCHES = [0, 47, 94]


def our_hologram():
    system = TABLE.system({"wgs": {"through": "end"}})
    taken = timed(system._finish_designs)[1]
    return system["1"].phase.numpy(), TABLE, taken


def bundled_hologram():
    return timed(lambda: osy.load("tweezer_table"))[1]


def slmsuite_hologram():
    """Its spots lie on the pixels of its FFT, whose length is the quick one that comes nearest to the pitch."""
    with warnings.catch_warnings(action="ignore"):
        from slmsuite.holography.algorithms import SpotHologram
    x, y = (centered(count, TABLE.pixel_pitch) for count in TABLE.pixels)
    amplitude, (first, second, f) = np.exp(-(x**2 + y[:, None] ** 2) / TABLE.waist**2), TABLE.focal_lengths
    length, pitch, offset = 2100, 12, 218

    def work():
        places = length // 2 + centered(TABLE.sites, pitch)
        vectors = np.stack([part.ravel() for part in np.meshgrid(places - offset, places)])
        spots = SpotHologram((length, length), vectors, basis="knm", amp=amplitude, slm_shape=TABLE.pixels[::-1])
        spots.optimize("WGS-Kim", maxiter=50, verbose=False)
        return spots.get_phase()

    phase, taken = timed(work)
    pixel = TABLE.wavelength * f * first / second / (length * TABLE.pixel_pitch)
    return phase, dataclasses.replace(TABLE, site_pitch=pitch * pixel, center=(offset * pixel, 0.0)), taken


def places_of(table):
    return [centered(table.sites, table.site_pitch) + at for at in table.center]


def behind_an_ideal_lens(phase, table):
    """The intensities for pixels that are points, with no stop and no aberration."""
    (first, second, f), lines = table.focal_lengths, [centered(count, table.pixel_pitch) for count in table.pixels]
    rate = 2j * np.pi * second / (first * f * table.wavelength)
    x, y = (
        np.exp(rate * np.outer(at, line) - (line / table.waist) ** 2)
        for at, line in zip(places_of(table), lines, strict=True)
    )
    return np.abs(y @ np.exp(1j * phase) @ x.T) ** 2


def depths(step):
    makers, rows = {"optisys": our_hologram}, []
    makers |= {"slmsuite": slmsuite_hologram} if importlib.util.find_spec("slmsuite") else {}
    for name, make in makers.items():
        (phase, table, taken), peak = alone(make)
        found, ideal = np.abs(tweezers_field(table, *places_of(table), phase)) ** 2, behind_an_ideal_lens(phase, table)
        figures = f"{uniformity(found):.4f}", f"{uniformity(ideal):.4f}", f"{found.mean():.3g}"
        rows.append([name, f"{taken / step:.0f}", f"{peak / 1e9:.1f}", *figures])
        if name == "optisys":
            report("30 × 30 traps, the design", taken / step, at_most=60)
            report("  uniformity of depth by an independent sum", uniformity(found), at_least=0.999, form=".4f")
    print_table(["", "time", "GB", "uniformity", "behind an ideal lens", "mean W/m²"], rows)
    report("tweezer_table, loading", alone(bundled_hologram)[0] / step, at_most=60)


def qubit_table(phase, pattern, tolerance):
    f, sites, pitch = QUBITS.focal_length, QUBITS.sites, QUBITS.site_pitch
    first, second, third = (el.ThinLens(f, diameter=INCH) for _ in range(3))
    return bench(
        *(QUBITS.wavelength, el.Gaussian(QUBITS.waist), el.SLM(12.5e-6, (1272, 1024), phase), f, first, f),
        *(el.DMD(preset="dlp6500", super_cell=10, sites=sites, pattern=pattern), f, second, 2 * f, third, f),
        el.SiteArray(sites, pitch, 16e-6, lit=pattern, magnification=-1),
        tolerance=tolerance,
        dtype="complex64",
    )


def designed_qubits(tolerance):
    system = qubit_table({"wgs": {"through": "end"}}, "all_on", tolerance)
    return timed(system._finish_designs)[1], system["1"].phase.numpy()


def checkerboard(phase, tolerance):
    with torch.no_grad(), warnings.catch_warnings(action="error", category=osy.SamplingWarning):
        return {
            name: values.numpy()
            for name, values in qubit_table(phase, "checkerboard", tolerance)().metrics["end"].items()
        }


def qubits(step):
    for tolerance in (1e-2, 1e-3):
        (taken, phase), peak = alone(designed_qubits, tolerance)
        report(f"10,000 sites with no field lens, at {tolerance:g}: the design", taken / step, at_most=400)
        report("  peak GB", peak / 1e9, at_most=4)
        metrics = alone(checkerboard, phase, 1e-3)[0]
        report("  a checkerboard at 0.001: uniformity", float(metrics["uniformity"]), at_least=0.999, form=".4f")
        report("  crosstalk in dB", float(metrics["crosstalk_db"]), at_most=-55)
    sites = np.add.outer(PATCHES, [2, 3]).ravel()
    truth, found = qubit_powers(QUBITS, phase, 12.5e-6, PATCHES, 16e-6), metrics["site_powers"][np.ix_(sites, sites)]
    is_lit = np.add.outer(sites, sites) % 2 == 0
    report("  18 lit sites by an independent sum: uniformity", uniformity(truth[is_lit]), at_least=0.999, form=".4f")
    report("  their greatest relative difference", np.abs(found / truth - 1)[is_lit].max(), at_most=2e-3)
    report("  18 dark sites: crosstalk in dB", 10 * np.log10(truth[~is_lit].max() / truth[is_lit].mean()), at_most=-55)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (depths, qubits)}
    for part in sys.argv[1:] or parts:
        parts[part](plain_asm_seconds(2048))
    finish()
