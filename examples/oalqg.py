"""Even out the OALQG's spots through its real lenses: a few steps, on a grid half as fine as the paper's."""

import optisys as osy

coarse = {"grid": {"samples": 1024, "pitch": "1 um"}, "metasurface.cell": "1 um", "max_loss": 0.05}
system = osy.load("oalqg", coarse)
history = osy.optimize(system, steps=5, scenarios=[{"pattern": "checkerboard"}])

for name in ("maximize atoms.uniformity", "minimize atoms.crosstalk_db"):
    print(f"{name}: {history[0][name]:.3f} → {history[-1][name]:.3f}")
