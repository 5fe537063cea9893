"""What can make a computed table of meta-atoms wrong: too few Fourier orders, diffraction, and rows too far apart."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from optisys.commands.atom_library import AtomLibrary, Row, text_of
from optisys.runtime.units import format_si

AMPLITUDE_TOLERANCE = 0.01
PHASE_TOLERANCE = 0.05
LARGEST_PHASE_STEP = 1.0
"""Between neighbouring rows, in radians. The reader fails only at π, but long before that a straight line is poor."""
MOST_ORDERS = 24


def convergence(
    library: AtomLibrary, values: NDArray[Any], coarse: NDArray[Any], orders: int
) -> tuple[list[str], list[str]]:
    """Return the report and the warnings on `values`, against the `coarse` ones at half the orders.

    Both are [size, (size,) wavelength, entry]. An error that falls as 1 / orders is equal to their difference.
    """
    amplitude = np.abs(np.abs(values) - np.abs(coarse)).max(-1)
    phase = np.abs(np.angle(values * coarse.conj())).max(-1)
    report = [f"Convergence, as the change from {orders // 2} to {orders} Fourier orders:"]
    for name, change, unit in (("amplitude", amplitude, ""), ("phase", phase, " rad")):
        report.append(
            f"  {name}: median {np.median(change):.4f}{unit}, largest {change.max():.4f}{unit} at "
            f"{library.describe(_largest(change))}"
        )
    excess = np.maximum(amplitude / AMPLITUDE_TOLERANCE, phase / PHASE_TOLERANCE)
    if excess.max() <= 1:
        return report, []
    more = f"Use --orders {min(orders + 6, MOST_ORDERS)}, or avoid" if orders < MOST_ORDERS else "Avoid"
    return report, [
        f"{np.sum(excess > 1)} of {excess.size} rows have not converged to {AMPLITUDE_TOLERANCE} in amplitude and "
        f"{PHASE_TOLERANCE} rad in phase; the worst is at {library.describe(_largest(excess))}. {more} those sizes: "
        "rows near a resonance converge slowly."
    ]


def diffraction_warnings(library: AtomLibrary) -> list[str]:
    """Warn of each half space in which the first orders propagate: where period > wavelength / (index + sin θ)."""
    warnings = []
    for name, indices in (("substrate", library.substrate), ("surrounding medium", library.surrounding)):
        cutoffs = library.wavelengths / (indices + (0 if library.angles is None else np.sin(library.angles[-1])))
        if (is_diffracted := library.period > cutoffs * (1 + 1e-9)).any():
            warnings.append(
                f"higher diffraction orders propagate in the {name} at wavelengths up to "
                f"{format_si(library.wavelengths[is_diffracted].max())}. The table holds the zero order alone, so "
                f"their power counts as lost. Use a --period below {format_si(cutoffs.min())}."
            )
    return warnings


def spacing_warnings(library: AtomLibrary, values: NDArray[Any]) -> list[str]:
    """Warn of each axis along which neighbouring rows are too far apart in phase to interpolate between."""
    warnings = []
    for number, (name, axis) in enumerate(library.axes.items()):
        steps = np.abs(np.angle(np.exp(1j * np.diff(np.angle(values), axis=number)))).max(-1)
        if steps.size and steps.max() > LARGEST_PHASE_STEP:
            row = _largest(steps)
            other = "use the table only at its own wavelengths" if name == "wavelength" else "avoid a resonance there"
            warnings.append(
                f"the phase changes by {steps.max():.2f} rad from the row at {library.describe(row)} to the {name} "
                f"{text_of(name, axis[row[number] + 1])}, too much for linear interpolation (steps above "
                f"{LARGEST_PHASE_STEP:g} rad: {np.sum(steps > LARGEST_PHASE_STEP)} of {steps.size}). Give --{name} "
                f"more values, or {other}."
            )
    return warnings


def _largest(values: NDArray[Any]) -> Row:
    return tuple(map(int, np.unravel_index(values.argmax(), values.shape)))
