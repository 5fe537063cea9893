"""Round and separable benches at their real size. Each row returns a system, and a function that judges its result."""

import numpy as np
import scipy.special
from benches import bench, gauss, line_truth, round_step, to_spectrum
from lab_table_draws import Part, Table
from lab_tables import true_error
from lens_truth import DOUBLET, by_point_eikonal, disc
from real_tables import INCH
from truth import carrier, error, mesh

import optisys as osy
from optisys import elements as el

RED = 633e-9


def _table(waist, *row, window=None):
    """A row alternates distances with irises, given as a diameter, and inch lenses, given as a tuple of their f."""
    parts = [
        Part("lens", (INCH, INCH), is_round=True, focal_length=item[0])
        if isinstance(item, tuple)
        else Part("iris", (item, item), is_round=True)
        for item in row[1::2]
    ]
    window = window and {"size": (window, window), "center": (0.0, 0.0)}
    table = Table("round", RED, "auto", waist, (0.0, 0.0), tuple(parts), row[::2], window)
    return table.system(), lambda result: true_error(table, result["end"].grid, result["end"].data.numpy())


def spatial_filter():
    return _table(5e-4, 0.05, (0.015,), 0.015, 25e-6, 0.1, (0.1,), 0.3)


def relayed_iris(diameter=0.01):
    return _table(diameter / 2, 0.05, diameter, 0.2, (0.2,), 0.4, (0.2,), 0.2, window=1.2 * diameter)


def equal_irises(diameter=0.01):
    return _table(diameter / 2, 0.05, diameter, 0.1, diameter, 0.2)


def behind_a_disc(radius, z, radii):
    """The field in its shadow is the mean of z·exp(ikR)/R over the rim, by the azimuth about the observer."""
    count = int(20 * radius * radii.max() / (RED * np.hypot(radius, z))) + 32
    angles, at = (np.arange(count) + 0.5) * np.pi / count, radii[..., None]
    spokes = np.sqrt(radius**2 - (at * np.sin(angles)) ** 2) - at * np.cos(angles)
    path = np.hypot(spokes, z)
    return carrier(z, RED) * (z / path * np.exp(2j * np.pi / RED * spokes**2 / (path + z))).mean(-1)


def poissons_spot(diameter=0.025, z=0.1):
    """The window holds ten rings."""
    window = 10 * RED * np.hypot(diameter / 2, z) / (diameter / 2)
    system = bench(RED, el.PlaneWave(irradiance=1.0), el.Annulus(diameter), z, el.Detector(window))
    return system, lambda result: error(
        result["end"], behind_a_disc(diameter / 2, z, np.hypot(*mesh(result["end"].grid)))
    )


def _order_after(order, profile, reach, top, z, radii):
    """One order of light after exact free space. Its spectrum fades out toward the sine `top`."""
    r, weights = gauss(0, reach, 2 * reach * top / RED)
    sines, steps = gauss(0, top, (reach + radii.max() + z * top) * top / RED)

    def transform(values, at, to):
        if order == 0:
            return to_spectrum(values, at, 1, to, RED)
        return scipy.special.jv(order, 2 * np.pi / RED * np.outer(to, at)) @ (2 * np.pi * at * values)

    fading = scipy.special.erfc(20 * (sines / top - 0.85)) / 2
    transfer = carrier(z, RED) * np.exp(-2j * np.pi / RED * z * sines**2 / (1 + np.sqrt(1 - sines**2)))
    return transform(transform(profile(r) * weights, r, sines) * transfer * fading * steps, sines, radii) / RED**2


def _gaussian(waist):
    return lambda r: (2 / np.pi) ** 0.5 / waist * np.exp(-((r / waist) ** 2))


def _middle_row(field, count=12):
    """Some samples of one row, as an index, with their radii and azimuths."""
    row, columns = len(field.grid.y) // 2 + 3, slice(None, None, len(field.grid.x) // count + 1)
    x, y = field.grid.x.numpy()[columns], float(field.grid.y[row])
    return (..., row, columns), np.hypot(x, y), np.arctan2(y, x)


def axicon():
    def judged(result):
        where, radii, _ = _middle_row(result["end"])
        r, weights = gauss(0, 8e-3, 5000)
        cone = _gaussian(2e-3)(r) * np.exp(-2j * np.pi / RED * np.sin(0.04) * r)
        return error(result["end"].data[where], round_step(cone, r, weights, 0.03, radii, RED, 200))

    return bench(RED, el.Gaussian(2e-3), el.Axicon(0.04), 0.03, el.Detector(3e-4)), judged


def radial_polariser():
    """Light along x leaves as (1 + cos 2φ, sin 2φ)/2."""

    def judged(result):
        where, radii, angles = _middle_row(result["end"], 100)
        plain, twice = (_order_after(order, _gaussian(5e-4), 2e-3, 0.04, 0.1, radii) for order in (0, 2))
        truth = np.stack([plain + twice * np.cos(2 * angles), twice * np.sin(2 * angles)]) / 2
        return error(result["end"].e[:2][where], truth)

    return bench(RED, el.Gaussian(5e-4, polarization="x"), el.Polarizer("radial"), 0.1, el.Detector(3e-3)), judged


def vortex_coronagraph():
    """No light of the star's 1 W passes the stop."""
    return osy.load("vortex_coronagraph"), lambda result: abs(float(result.metrics["camera"]["power"])) ** 0.5


def _near_a_focus(surfaces, wavelength, beam, distance, nodes):
    def judged(result):
        field, (where, _, _) = result["end"], _middle_row(result["end"])
        x, y = field.grid.x[where[2]], field.grid.y[where[1]]
        row = osy.Grid((len(x), 1), float(x[1] - x[0]), (float(x.mean()), float(y)))
        return error(field.data[where], by_point_eikonal(surfaces, wavelength, beam, distance, row, nodes)[0])

    return judged


def doublet_with_rims():
    """The truth leaves out the rims, which only the beam's edge wave meets."""
    lens = el.Lens([surface | {"diameter": 2.5e-3} for surface in DOUBLET])
    system = bench(RED, el.FlatTop("circle", 2e-3), lens, 0.097, el.Detector(3e-4))
    return system, _near_a_focus(DOUBLET, RED, disc(2e-3), 0.097, (32, 48))


def trap_through_silica():
    f, depth, index, wavelength = 0.01, 3.5e-3, 1.4525, 850e-9
    beam = {
        "center": (0, 0),
        "radius": f / 3**0.5,
        "amplitude": lambda x, y: _gaussian(5e-3)(np.hypot(x, y)),
        "eikonal": lambda x, y: f - np.sqrt(f**2 + x**2 + y**2),
    }
    distance = f - depth / index + 1e-4
    parts = el.Gaussian(5e-3), el.ThinLens(f, diameter=2 * beam["radius"]), el.Slab(depth, index), distance
    surfaces = [{"thickness": depth, "material": index}, {}]
    return bench(wavelength, *parts, el.Detector(1e-5)), _near_a_focus(surfaces, wavelength, beam, distance, (160, 64))


def endless_slit():
    def judged(result):
        field, slit = result["end"], ("pieces", [(-5e-6, 5e-6, 1)])
        truth = line_truth([slit, ("space", 0.1)], field.grid.x.numpy(), RED) * carrier(0.1, RED)
        return error(field, np.broadcast_to(truth, field.grid.shape))

    return bench(RED, el.PlaneWave(irradiance=1.0), el.Slit(1e-5), 0.1, el.Detector(1e-3)), judged


ROWS = (
    spatial_filter,
    relayed_iris,
    equal_irises,
    poissons_spot,
    axicon,
    radial_polariser,
    vortex_coronagraph,
    doublet_with_rims,
    trap_through_silica,
    endless_slit,
)
