"""Arguments for every registered element that takes a grid."""

from pathlib import Path

import numpy as np

from optisys.runtime import registry
from optisys.systems import WIDE_METALENS

RANDOM = np.random.default_rng(0)
PLACE = {"center": (2.2e-6, -1.4e-6), "rotation": 0.3}
SMOOTH = np.exp(-(np.linspace(-3, 3, 21)[:, None] ** 2) - np.linspace(-3, 3, 24) ** 2) * np.exp(0.3j * np.arange(24))
TABLE = {
    "file": str(registry.system_path("oalqg").parent / "model_pillars.csv"),
    "time": "exp(-iwt)",
    "diameter": {"column": "diameter_nm", "unit": "nm"},
    "wavelength": {"column": "wavelength_nm", "unit": "nm"},
    "amplitude": {"column": "amplitude"},
    "phase": {"column": "phase_rad", "unit": "rad"},
}
ARGUMENTS = {
    "plane_wave": {"tilt": (0.01, -0.02), "power": 0.3},
    "flat_top": {"shape": "square", "size": (41e-6, 33e-6), **PLACE},
    "gaussian": {"waist": (12e-6, 15e-6), "tilt": (0.01, 0.02), **PLACE},
    "hermite_gauss": {"waist": 12e-6, "m": 2, "n": 1, **PLACE},
    "laguerre_gauss": {"waist": 12e-6, "l": -2, "p": 1, **PLACE},
    "point_source": {"distance": 1e-3, "na": 0.031, "center": PLACE["center"]},
    "field_source": {"values": SMOOTH, "pitch": 3.1e-6, **PLACE},
    "gaussian_schell": {"waist": 14e-6, "coherence_length": 21e-6, **PLACE},
    "height_map": {
        "heights": 2e-7 * SMOOTH.real,
        "pitch": 3.1e-6,
        "material": "fused_silica",
        "center": PLACE["center"],
    },
    "aperture": {"shape": "circle", "size": (43e-6, 43e-6), "center": PLACE["center"]},
    "annulus": {"inner": (11e-6, 14e-6), "outer": 41e-6, **PLACE},
    "slit": {"width": 7e-6, "count": 2, "spacing": 19e-6, **PLACE},
    "polygon": {"sides": 5, "size": 37e-6, **PLACE},
    "mask": {"values": SMOOTH, "pitch": 3.1e-6, "center": PLACE["center"]},
    "thin_lens": {"focal_length": 2e-3, "na": 0.011, "center": PLACE["center"]},
    "lenslet_array": {"pitch": 17e-6, "focal_length": 1e-3, "count": (3, 2), "center": PLACE["center"]},
    "relay_4f": {"f1": 1e-3, "f2": 1e-3, "na": 0.031},
    "cylindrical_lens": {"focal_length": -2e-3, "diameter": 47e-6, **PLACE},
    "axicon": {"angle": 0.02, "center": PLACE["center"]},
    "vortex_plate": {"charge": 2.0, **PLACE},
    "grating": {"period": 17e-6, "profile": "binary", "depth": 2.0, "duty": 0.4, **PLACE},
    "zone_plate": {"focal_length": 1e-3, "wavelength": 5e-7, "center": PLACE["center"]},
    "zernike": {"coefficients": {4: 0.3, 7: -0.2, 11: 0.1}, "radius": 31e-6, **PLACE},
    "phase_screen": {"r0": 60e-6, "seed": 3, "outer_scale": 1e-3, **PLACE},
    "pupil": {
        "open": [{"shape": "hexagons", "rings": 1, "size": 17e-6, "gap": 2.1e-6, **PLACE}],
        "blocked": [{"shape": "circle", "size": 9.3e-6}, {"shape": "struts", "count": 3, "width": 2.3e-6}],
        "shifted": [{"shape": "square", "size": 11e-6, "center": (14e-6, 3e-6), "phase": 0.7}],
    },
    "formula": {"phase": "a * (x / w)^3", "amplitude": "exp(-(r / w)^2)", "constants": {"a": 0.9, "w": 2e-5}, **PLACE},
    "rough_surface": {"spectrum": "f^-2", "periods": ("20 um", "80 um"), "rms": 9e-9, "center": PLACE["center"]},
    "deformable_mirror": {"heights": 1e-8 * np.sin(np.arange(12.0) ** 2).reshape(3, 4), "pitch": 15e-6, **PLACE},
    "segmented_mirror": {"rings": 1, "size": 17e-6, "gap": 2.1e-6, "pistons": np.arange(7) * 9e-9, **PLACE},
    "polarizer": {"axis": 0.4},
    "wave_plate": {"retardance": 1.1, "axis": 0.4},
    "jones_mask": {"values": SMOOTH * np.array([[0.6, 0.2j], [0.1, 0.7]])[..., None, None], "pitch": 3.1e-6},
    "beam_splitter": {"reflectance": 0.3},
    "polarizing_splitter": {"axis": 0.4, "leakage": 0.01},
    "mirror": {"reflectance": 0.9, "radius": 4e-3, "diameter": 51e-6, "tilt": (0.003, 0.001), "flip": "x"},
    "metasurface": {"cell": 4.1e-6, "phase": RANDOM.uniform(0, 1, (11, 12)), "center": PLACE["center"]},
    "pillar_metasurface": {"table": TABLE, "cell": 4.1e-6, "pillars": RANDOM.uniform(2e-7, 2.3e-7, (11, 12))},
    "dmd": {"pixel_pitch": 7.56e-6, "pattern": ["110", "011"], "fill_factor": 0.9, "contrast": 300.0, "tilt": 0.21},
    "slm": {"pixel_pitch": 8.1e-6, "phase": RANDOM.uniform(1, 2, (6, 7)), "fill_factor": 0.93, "crosstalk": 0.31},
    "aod": {"tones": 1.1e8, "center_frequency": 1e8, "velocity": 650.0, **PLACE},
    "wavefront_map": {"values": 90 * SMOOTH.real, "unit": "nm", "pitch": 3.1e-6, "center": PLACE["center"]},
    "plane": {},
    "subsystem": {
        "system": str(Path(__file__).parent / "elements" / "lens_and_stop.yaml"),
        "overrides": {"stop.size": 45e-6},
    },
    "detector": {},
    "site_array": {"sites": (3, 2), "pitch": 15e-6, "radius": 5.1e-6, "lit": ["110", "011"], "magnification": -1.0},
    "trap_array": {
        "sites": (3, 2),
        "pitch": 15e-6,
        "radius": 5.1e-6,
        "lit": ["110", "011"],
        "center": (1.13e-6, 2.07e-6),
    },
    "camera": {"pixel_pitch": 7.3e-6, "pixels": (5, 4), "exposure": 1e-3},
    "fiber": {"waist": 9e-6, "center": PLACE["center"]},
    "psf_meter": {"radii": 11e-6, "periods": 60e-6, "pupil_distance": 5e-3},
}
POLARISING = {"polarizer", "wave_plate", "jones_mask", "polarizing_splitter"}
WITH_NO_GRID = {"plane_wave": {"power": 1.0}, "phase_screen": {"r0": 20e-6}}
"""The changes with which they run with no grid."""


SMALLER = {
    "tweezers": {"sites": 3, "slm.pixels": [480, 288], "laser.waist": "0.75 mm", "pitch": "20 um"},
    "tweezer_table": {"sites": 3, "slm.pixels": [320, 256], "laser.waist": "1 mm", "pitch": "20 um", "tolerance": 0.01},
    "ion_chain": {"ions": 4},
    "qubits_10000": {"sites": 6, "aperture": "5 mm", "f": "50 mm", "laser.waist": "0.63 mm", "slm.pixels": [256, 204]},
    "oalqg_table": {"aperture": "6 mm", "metasurface.cell": "20 um", "tolerance": 0.01},
    "hybrid_camera": {"scene.angular_pitch": "0.1 mrad", "camera.pixels": 64, "tolerance": 0.01},
    "wide_metalens": {"diameter": "0.5 mm"},
}
"""Overrides that make the large bundled systems quick."""

TITANIA = {
    "file": WIDE_METALENS.with_name("titania_pillars.csv"),
    "time": "exp(-iwt)",
    "diameter": {"column": "diameter_nm", "unit": "nm"},
    "wavelength": {"column": "wavelength_nm", "unit": "nm"},
    "amplitude": {"column": "amplitude"},
    "phase": {"column": "phase_rad", "unit": "rad"},
}
