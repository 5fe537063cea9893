"""Make one metalens focus three wavelengths."""

import optisys as osy

system = osy.load("metalens")
before = system().metrics["focus"]["efficiency"]
osy.optimize(system)
after = system().metrics["focus"]["efficiency"]

for wavelength, old, new in zip(system.wavelength, before, after, strict=True):
    print(f"{wavelength * 1e9:.0f} nm: {old:.3f} → {new:.3f} of the light is in the focus")
