"""A doublet with a wide field, and one beam through it beside Optiland and lumenairy, if those are installed.

The truth is the tests' own tracer. The peers give an irradiance or a phase of their own, so the error here is that of
the irradiance, which is allowed one factor.
"""

import importlib.util
import time
import warnings

from common import alone, finish, plain_asm_seconds, print_table, report, seconds

import numpy as np
from lens_truth import DOUBLET, behind_lens, disc

import optisys as osy
from optisys import elements as el

WAVELENGTH, DISTANCE = 587.6e-9, 97.1e-3
BEAM, VIEW = 10e-3, osy.Grid(33, 1e-6)


def bench(diameter, detector, grid=None):
    system = osy.System(WAVELENGTH).add("beam", el.FlatTop("circle", diameter)).add("lens", el.Lens(DOUBLET))
    return system.add("focus", detector, grid).connect("beam", "lens").connect("lens", "focus", DISTANCE)


def wide_field():
    """The seconds for all the light of a 20 mm pupil that reaches a half field of 0.01 rad: to plan, and warm."""
    system, start = bench(20e-3, el.Detector(2e-3)), time.perf_counter()
    system.plan()
    return time.perf_counter() - start, seconds(system, 3)


def one_tilted_beam():
    system = bench(20e-3, el.Detector({"size": 1e-4, "center": (1e-3, 0)}))
    system["beam"].tilt = 0.01, 0
    return seconds(system, 3)


def ours():
    osy.clear_cache()
    system = bench(BEAM, el.Detector(), VIEW)
    return lambda: system()["focus"].irradiance().numpy()


def optiland():
    from optiland import materials, optic, psf

    lens = optic.Optic()
    lens.add_surface(index=0, thickness=np.inf)
    for number, item in enumerate(DOUBLET, start=1):
        keys = {"radius": 1e3 * item["radius"], "thickness": 1e3 * item.get("thickness", DISTANCE)}
        lens.add_surface(
            index=number, material=materials.IdealMaterial(item.get("material", 1.0)), is_stop=number == 1, **keys
        )
    lens.add_surface(index=4)
    lens.set_aperture("EPD", 1e3 * BEAM)
    lens.set_field_type("angle")
    lens.add_field(y=0)
    lens.add_wavelength(1e6 * WAVELENGTH, is_primary=True)
    pitch = 1e3 * VIEW.pitch[0] * 32 / 33  # it spreads its points over the whole window
    return lambda: np.asarray(psf.HuygensPSF(lens, (0, 0), 1e6 * WAVELENGTH, 256, 33, pixel_pitch=pitch).psf)


def lumenairy():
    import lumenairy as peer

    radii, depths = ([item[key] for item in DOUBLET if key in item] for key in ("radius", "thickness"))
    for name, item in zip(("crown", "flint"), DOUBLET, strict=False):
        peer.GLASS_REGISTRY[name] = lambda wavelength, index=item["material"]: index
    prescription, pitch = peer.make_doublet(*radii, *depths, "crown", "flint", 1.1 * BEAM), 5.4e-6
    x = (np.arange(2048) - 1024) * pitch
    beam = np.clip((BEAM / 2 - np.hypot(x, x[:, None])) / pitch + 0.5, 0, 1) + 0j

    def run():
        behind = peer.apply_real_lens_traced(beam, prescription=prescription, wavelength=WAVELENGTH, dx=pitch)
        return np.abs(peer.angular_spectrum_propagate_mft(behind, DISTANCE, WAVELENGTH, pitch, 1e-6, 34)[1:, 1:]) ** 2

    return run


def main():
    yardstick = plain_asm_seconds(2048)
    (planning, warm), peak = alone(wide_field)
    report("a 20 mm pupil and a half field of 0.01 rad, planning", planning / yardstick)
    report("  warm", warm / yardstick, at_most=2)
    report("  peak memory with the plan's check, GB", peak / 1e9, at_most=2)
    report("one 20 mm beam at 0.01 rad, warm", one_tilted_beam() / yardstick, at_most=2)
    truth, rows = np.abs(behind_lens(DOUBLET, WAVELENGTH, disc(BEAM), DISTANCE, VIEW)) ** 2, []
    warnings.simplefilter("ignore")
    for library in (ours, optiland, lumenairy):
        if library is ours or importlib.util.find_spec(library.__name__):
            library()()  # to import and compile
            start = time.perf_counter()
            found = (run := library())()
            cold, found = time.perf_counter() - start, found * (found * truth).sum() / (found**2).sum()
            error = np.linalg.norm(found - truth) / np.linalg.norm(truth)
            rows.append(
                [library.__name__, f"{cold / yardstick:.2g}", f"{seconds(run, 1) / yardstick:.2g}", f"{error:.0e}"]
            )
    print_table(["a 10 mm beam", "with set-up", "warm", "error"], rows)
    finish()


if __name__ == "__main__":
    main()
