"""`optisys atoms`: a table of meta-atoms from Maxwell's equations, in the form that `pillar_metasurface` reads."""

import functools
import itertools
import json
import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from optisys.commands.atom_checks import MOST_ORDERS, convergence, diffraction_warnings, spacing_warnings
from optisys.commands.atom_library import AtomLibrary
from optisys.commands.terminal import notice, progress_bar, say
from optisys.data.atomic import require_writable, staged
from optisys.numerics.coupled_waves import transmission
from optisys.runtime.errors import ArgumentError, NumericalError
from optisys.runtime.extras import require_extra
from optisys.runtime.units import format_si


def atoms(library: AtomLibrary, orders: int, path: Path) -> None:
    """Solve every row at `orders` and at half as many, write the first, and report how far the two differ."""
    if path.suffix.lower() != ".csv" or path.is_dir():
        raise ArgumentError(f"-o takes the name of a CSV file, such as pillars.csv, but got '{path}'")
    if not 2 <= orders <= MOST_ORDERS:
        raise ArgumentError(f"--orders is the highest order along each axis, from 2 to {MOST_ORDERS}, but got {orders}")
    _require_enough(library, orders)
    require_extra("meent")
    require_writable(path.parent)
    for warning in diffraction_warnings(library):
        notice(f"Warning: {warning}")
    values, coarse = _solve(library, (orders, orders // 2))
    with staged(path.parent) as stage:
        (stage / path.name).write_text(_as_csv(library, values, orders), encoding="utf-8", newline="\n")
    report, warnings = convergence(library, values, coarse, orders)
    say("\n".join([*_summary(library, values), *report]))
    for warning in (*warnings, *spacing_warnings(library, values)):
        notice(f"Warning: {warning}")
    say(f"Wrote {path}. A pillar_metasurface, in a system file in this folder, reads it with:\n")
    say(_as_keys(library, path))


def _require_enough(library: AtomLibrary, orders: int) -> None:
    """Refuse a series that lacks even the orders which propagate, as when a unit is wrong."""
    densest = np.max([library.pillar.real, library.substrate, library.surrounding], axis=0)
    waves = float(np.max(library.period * densest / library.wavelengths))
    if waves > orders:
        raise ArgumentError(
            f"the period is {waves:.3g} wavelengths in the densest material, which {orders} Fourier orders cannot "
            "resolve. Check the units of --period and --wavelength, or raise --orders"
        )


def _solve(library: AtomLibrary, truncations: tuple[int, ...]) -> NDArray[np.complex128]:
    """Return the transmissions, [truncation, size, (size,) wavelength, entry]."""
    solved = functools.cache(transmission)  # a rectangle's yy is the xx of the row with its sides exchanged
    values = np.empty((len(truncations), *library.shape, len(library.entries)), np.complex128)
    with progress_bar() as bar:
        for row in bar.track(list(np.ndindex(library.shape)), description="rows"):
            try:
                found = [
                    [solved(pillar, orders, is_s) for pillar, is_s in library.pillars(row)] for orders in truncations
                ]
            except np.linalg.LinAlgError:
                found = [[math.nan]]
            if not np.all(np.abs(found) < 1.001):
                raise NumericalError(
                    f"meent found no solution at {library.describe(row)}: its matrices are singular, or give gain. "
                    "Change that size or wavelength slightly, or change --orders"
                )
            values[:, *row] = found
    return values


def _summary(library: AtomLibrary, values: NDArray[np.complex128]) -> list[str]:
    """Return the range of the transmittance and of the phase, at each wavelength; of many, at the two ends."""
    lines, count = [], len(library.wavelengths)
    for number in range(count) if count <= 5 else (0, count - 1):
        power, phase = np.abs(values[..., number, :]) ** 2, np.angle(values[..., number, :])
        for axis in range(len(library.sizes)):
            phase = np.unwrap(phase, axis=axis)
        turns = np.ptp(phase[..., 0] if library.angles is None else phase[..., 0, 0]) / math.tau
        lines.append(
            f"At {format_si(library.wavelengths[number])} the transmittance is {power.min():.3f} to {power.max():.3f}, "
            f"with a mean of {power.mean():.3f}, and the phase spans {turns:.2f} × 2π."
        )
    return lines


def _columns(entry: str) -> tuple[str, str]:
    return (f"amplitude_{entry}", f"phase_{entry}_rad") if entry else ("amplitude", "phase_rad")


def _unit(axis: str) -> tuple[str, float]:
    """Return that of an axis's column, and how many of it make one of SI."""
    return ("deg", 180 / math.pi) if axis == "incidence" else ("nm", 1e9)


def _as_csv(library: AtomLibrary, values: NDArray[np.complex128], orders: int) -> str:
    names = [f"{name}_{_unit(name)[0]}" for name in library.axes] + list(
        itertools.chain(*map(_columns, library.entries))
    )
    way = "at normal incidence" if library.angles is None else "in the x-z plane, at angles in air; xx is p and yy is s"
    lines = [
        f"# Computed by RCWA with meent: optisys atoms {library.flags} --orders {orders}",
        "# Time goes as exp(-iwt). The amplitude squared is the zero order's power transmittance.",
        f"# Light comes from the substrate {way}. The phase runs from the pillars' foot to their top.",
        ",".join(names),
    ]
    for row in np.ndindex(library.shape):
        places = [
            f"{_unit(name)[1] * axis[number]:.9g}"
            for (name, axis), number in zip(library.axes.items(), row, strict=True)
        ]
        lines.append(",".join(places + [f"{abs(value):.5f},{np.angle(value):.5f}" for value in values[row]]))
    return "\n".join(lines) + "\n"


def _as_keys(library: AtomLibrary, path: Path) -> str:
    """Return the element's `cell` and `table`, as YAML. A table calls a rectangle's size along y its `height`."""
    name = path.as_posix()
    lines = [
        f"cell: {format_si(library.period, digits=10)}",
        "table:",
        f"  file: {name if re.fullmatch(r'[A-Za-z0-9_./-]+', name) else json.dumps(name, ensure_ascii=False)}",
        "  time: exp(-iwt)",
        *(
            f"  {'height' if axis == 'length' else axis}: {{column: {axis}_{unit}, unit: {unit}}}"
            for axis in library.axes
            for unit in _unit(axis)[:1]
        ),
    ]
    for entry in library.entries:
        amplitude, phase = _columns(entry)
        keys = f"amplitude: {{column: {amplitude}}}", f"phase: {{column: {phase}, unit: rad}}"
        lines += [f"  {entry}: {{{', '.join(keys)}}}"] if entry else [f"  {key}" for key in keys]
    return "\n".join(lines + ["incidence: 0 deg"] * (library.angles is not None))
