"""Design a hologram with eight phase levels, as an etched one has."""

import optisys as osy

system = osy.load("hologram")
smooth = osy.optimize(system, steps=40)
stepped = osy.optimize(system, steps=40, variables={"hologram.phase": {"levels": 8, "blur": 1}})
system.save("results/hologram.yaml")

print(f"mismatch at the start: {smooth[0]['match screen']:.3f}")
print(f"with any phase: {smooth[-1]['match screen']:.3f}")
print(f"with eight levels: {min(row['match screen'] for row in stepped):.3f}")
