"""The paper's vector results: three beams at 103 mm (Figs. 6, 8 and S5), the symmetric one (Fig. 9), Tables S1-S9."""

from common import WAVELENGTH, finish, print_table, quietly, report, save, show, snr

import torch
from matplotlib.figure import Figure

import optisys as osy

BEAMS = {"Gaussian": ("vector_beam", {}), "HG21": ("vector_beam", {"m": 2, "n": 1}), "LG20": ("vector_lg20", {})}
METHODS = ["asm", "blasm", "beasm", "easm", "auto"]
NAMES = ["Ex", "Ey", "Ez", "Hx", "Hy", "Hz"]
PAIRS = {"E-E": ["pmc_e", "pec_e"], "H-H": ["pmc_h", "pec_h"], "H-E": ["pmc_h", "pec_e"], "E-H": ["pmc_e", "pec_h"]}
TABLE_S1 = [1.120423e-13, 1.120426e-13, 3.734751e-14, 3.734745e-14]


def beams():
    """The truth is the Rayleigh-Sommerfeld sum of each component on its own."""
    figure, rows = Figure((17, 8), layout="constrained"), []
    for panels, (name, (file, overrides)) in zip(figure.subplots(3, 7), BEAMS.items(), strict=True):
        source = osy.load(file, overrides | {"screen.grid.samples": 1})()["beam"]
        truth = osy.propagate(osy.Field(source.e, source.grid, WAVELENGTH), 0.103, method="rs").data
        near = osy.Grid(round(50e-6 / source.grid.pitch[0]), source.grid.pitch)
        show(panels[0], osy.propagate(source, 0, near).e[1].abs(), near, f"{name}: |Ey| at the waist", 1)
        scores = {}
        for axes, method in zip(panels[1:], METHODS, strict=False):
            found = quietly(source, 0.103, method=method, components="e").e
            scores[method] = [snr(*pair) for pair in zip(found, truth, strict=True)]
            show(axes, found[1].abs(), source.grid, f"|Ey|, {method}", 1)
        wide = osy.Grid(512, 16 * source.grid.pitch[0])
        show(
            panels[-1],
            quietly(source, 0.103, wide, "easm", components="e").e[1].abs(),
            wide,
            "easm, fourfold zoom-out",
            1,
        )
        rows.append([name, *(" / ".join(f"{value:.0f}" for value in scores[method]) for method in METHODS)])
        if name == "Gaussian":
            report("Gaussian: easm's worst component, dB", min(scores["easm"]), at_least=190)
            report(
                "  its least lead over beasm, dB",
                min(a - b for a, b in zip(scores["easm"], scores["beasm"], strict=True)),
                at_least=55,
            )
    print_table(["SNR of Ex / Ey / Ez, dB", *METHODS], rows)
    figure.supxlabel("x and y in µm", fontsize=10)
    save(figure, "vector_beams")


def symmetric_beam():
    field, figure = (
        osy.load("quasi_stratton_chu", {"method": "easm"})()["screen"],
        Figure((10, 6), layout="constrained"),
    )
    for axes, name, part in zip(figure.subplots(2, 3).flat, NAMES, [*field.e, *field.h], strict=True):
        show(
            axes,
            part.abs(),
            field.grid,
            f"|{name}|, up to {float(part.abs().max() / field.e.abs().max()):.1e} of |Ex|",
            1,
        )
    figure.supxlabel("x and y in µm", fontsize=10)
    save(figure, "quasi_stratton_chu")


def seed(grid):
    x, y = grid.coordinates()
    psi = torch.exp(-(x**2 + y**2) / 128e-6**2)
    return osy.VectorField([psi, 0 * psi, 0 * psi], grid, WAVELENGTH, h=[0 * psi, psi, 0 * psi])


def tables():
    start = seed(osy.Grid(2048, 500e-9))
    ex = {
        name: osy.propagate(start, 0, formalism=name, components="e").e[0]
        for name in ("pmc_e", "pmc_h", "pec_e", "pec_h")
    }
    for (name, (a, b)), published in zip(PAIRS.items(), TABLE_S1, strict=True):
        found = float((ex[a] - ex[b]).norm() ** 2 / (ex[a] + ex[b]).norm() ** 2)
        report(f"Table S1, {name}: {found:.6e}; off by", abs(found / published - 1), at_most=5e-4)
    # The paper's window cuts the beam at 1e-7 of its amplitude, which a periodic matrix hides and a padded one shows.
    report(
        "worst residual on the paper's window",
        float(osy.maxwell_residuals(osy.propagate(start, 0, formalism="pmc_e")).max()),
    )
    start = seed(osy.Grid(512, 4e-6))
    residuals = {
        name: osy.maxwell_residuals(osy.propagate(start, 0, formalism=PAIRS.get(name, name))) for name in (*ex, *PAIRS)
    }
    rows = [
        [name, *(f"{value:.0e}" for value in values.tolist())]
        for name, values in (residuals | {"the seed": osy.maxwell_residuals(start)}).items()
    ]
    print_table(["", *(f"M{number}" for number in range(1, 9))], rows)
    report(
        "worst residual on a window twice as wide",
        max(float(values.max()) for values in residuals.values()),
        at_most=1e-24,
    )


if __name__ == "__main__":
    beams()
    symmetric_beam()
    tables()
    finish()
