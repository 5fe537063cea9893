"""Tables from `optisys atoms`, row by row beside a second solver, fmmax, if that is installed.

fmmax shares no code with meent, and factorises the permittivity along a smooth vector field, not by Li's rules.
"""

import functools
import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

from common import finish, print_table, report

import numpy as np

TERMS, PIXELS, SUBPIXELS = 400, 400, 5

TITANIA = {"period": 400, "height": 650, "wavelength": 633, "pillar": 2.4, "substrate": 1.46}
SILICON = {"period": 700, "height": 900, "wavelength": 1550, "pillar": 3.48, "substrate": 1.444}
PILLARS = [(TITANIA | {"period": 350, "height": 600}, 220, 0.958), (SILICON, 400, 0.971)]
"""Each with its diameter and its converged transmittance, from fmmax."""
TABLES = {
    "titania_pillars.csv": (TITANIA, {"diameter": "60nm:320nm:27"}),
    "round, silicon": (SILICON, {"diameter": "200nm:500nm:13"}),
    "rectangles, silicon": (SILICON, {"width": "200nm:500nm:3", "length": "250nm:450nm:3"}),
}


def ours(lattice, sizes):
    """The command's table at its default orders: the sizes in nm, [row, size], and the transmissions, [row, entry]."""
    flags = {name: f"{value}{'' if name in ('pillar', 'substrate') else 'nm'}" for name, value in lattice.items()}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "optisys", "atoms", *(f"--{n}={text}" for n, text in (flags | sizes).items())]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        rows = np.loadtxt(Path(folder) / "pillars.csv", delimiter=",", skiprows=4)
    count = len(sizes)
    return rows[:, :count], rows[:, count + 1 :: 2] * np.exp(1j * rows[:, count + 2 :: 2])


@functools.cache
def second_solver():
    """A function from the layers' permittivities and two lengths, in periods, to the zero order's H_y and H_x."""
    import fmmax
    import jax

    jax.config.update("jax_enable_x64", True)
    vectors = fmmax.LatticeVectors(u=np.array([1.0, 0.0]), v=np.array([0.0, 1.0]))
    expansion = fmmax.generate_expansion(vectors, TERMS, fmmax.Truncation.CIRCULAR)

    @jax.jit
    def solve(permittivities, wavelength, height):
        setting = wavelength, jax.numpy.zeros(2), vectors
        layers = [
            fmmax.eigensolve_isotropic_media(*setting, layer, expansion, fmmax.Formulation.JONES_DIRECT_FOURIER)
            for layer in permittivities
        ]
        forward = fmmax.stack_s_matrix(layers, [0 * height, height, 0 * height]).s11
        return forward.diagonal()[np.array([expansion.num_terms, 0])]

    return solve


def theirs(lattice, sizes):
    """One row's xx and, for a rectangle, yy: normalised to power, and between the same planes."""
    period, samples = lattice["period"], PIXELS * SUBPIXELS
    x = np.abs((np.arange(samples) + 0.5) / samples - 0.5) * period
    is_round = len(sizes) == 1
    inside = np.hypot(x[:, None], x) < sizes[0] / 2 if is_round else np.outer(x < sizes[0] / 2, x < sizes[1] / 2)
    cover = inside.reshape(PIXELS, SUBPIXELS, PIXELS, SUBPIXELS).mean((1, 3))
    layers = [[lattice["substrate"] ** 2]], 1 + (lattice["pillar"] ** 2 - 1) * cover, [[1]]
    lengths = lattice["wavelength"] / period, lattice["height"] / period
    magnetic = second_solver()([np.array(layer, complex) for layer in layers], *lengths)
    return np.asarray(magnetic)[: len(sizes)] * lattice["substrate"] ** 0.5


def main():
    for lattice, diameter, truth in PILLARS:
        power = abs(ours(lattice, {"diameter": f"{diameter}nm,{diameter + 1}nm"})[1][0, 0]) ** 2
        name = f"{lattice['pillar']} on {lattice['substrate']}: transmittance {power:.4f}, off {truth} by"
        report(name, abs(power - truth), at_most=0.01)
    for name, (lattice, flags) in TABLES.items() if importlib.util.find_spec("fmmax") else ():
        sizes, found = ours(lattice, flags)
        truth = np.array([theirs(lattice, row) for row in sizes])
        phase, power = np.abs(np.angle(found / truth)), np.abs(abs(found) ** 2 - abs(truth) ** 2)
        columns = sizes, abs(truth), np.angle(truth), power, phase
        rows = ([" ".join(f"{value:.4g}" for value in cell) for cell in row] for row in zip(*columns, strict=True))
        print_table([name, "fmmax's amplitude", "its phase", "difference in transmittance", "in phase"], rows)
        report(f"{name}: largest difference in phase, rad", phase.max(), at_most=0.05)
        report("  median", np.median(phase))
        report("  largest difference in transmittance", power.max())
    finish()


if __name__ == "__main__":
    main()
