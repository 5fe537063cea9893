"""Twenty examples from the manuals of six other libraries, with their numbers, and a truth for each.

Each function returns an `Example`. Where a manual only draws a pupil, the example is its focal field.
"""

from collections.abc import Callable
from typing import NamedTuple

import gdstk
import numpy as np
import scipy.special
from benches import bench, gauss
from shape_truth import as_points, disc_spectrum, hexagon_centers, polygon_spectrum, regular
from truth import array, carrier, mesh

import optisys as osy
from optisys import elements as el

ARCSECOND = np.radians(1 / 3600)
MIDDLE = 48  # samples along each axis, over which a field is judged
EXAMPLES = {}


class Example(NamedTuple):
    """`run` builds the system and gives its result, and `truth` gives the `middle` of that."""

    run: Callable
    truth: Callable


def example(library):
    def register(function):
        EXAMPLES[function.__name__] = library, function
        return function

    return register


def middle(values):
    first = max((len(values) - MIDDLE) // 2, 0)
    return values[first : first + MIDDLE, first : first + MIDDLE] if values.ndim == 2 else values


def places(view):
    return [middle(part) for part in np.broadcast_arrays(*mesh(view))]


def fft_view(samples, pitch):
    """A grid that has a sample on the axis."""
    return osy.Grid(samples, pitch, -pitch / 2)


def focal(wavelength, f, view, parts, spectrum):
    """A plane wave through `parts()` to a focus, where it is the pupil's `spectrum` at (u, v)."""

    def run():
        system = bench(wavelength, el.PlaneWave(irradiance=1.0), *parts()).add("focus", el.Detector(), view)
        return array(system.connect("end", "focus", 2 * f, "fraunhofer", focal_length=f)()["focus"])

    def truth():
        values = spectrum(*(part / (wavelength * f) for part in places(view)))
        return values * carrier(2 * f, wavelength) / (1j * wavelength * f)

    return Example(run, truth)


def downstream(wavelength, parts, z, view, truth):
    def run():
        return array(bench(wavelength, *parts(), z, (el.Detector(), view), method="fresnel")()["end"])

    return Example(run, lambda: truth(*places(view)))


def disc(size, center=(0, 0)):
    return {"shape": "circle", "size": size, "center": center}


def strut(width, degrees, center=(0, 0), count=1):
    return {"shape": "struts", "count": count, "width": width, "rotation": np.radians(degrees), "center": center}


def hexagons(rings, size, gap, omit=()):
    return {"shape": "hexagons", "rings": rings, "size": size, "gap": gap, "omit": list(omit)}


def polygons_of(keys):
    """A circle is a polygon of many sides and the same area."""
    shape, rotation, center = keys["shape"], keys.get("rotation", 0), np.array(keys.get("center", (0, 0)))
    if shape == "circle":
        return [center + regular(720, keys["size"] / 2 / np.sqrt(np.sinc(2 / 720)))]
    if shape == "struts":
        corners = np.array([0, 99, 99, 0]) + 0.5j * keys["width"] * np.array([-1, -1, 1, 1])
        turns = rotation + 2 * np.pi * np.arange(keys["count"]) / keys["count"]
        return [center + as_points(corners * np.exp(1j * turn)) for turn in turns]
    centers = np.delete(hexagon_centers(keys["rings"], keys["size"] + keys["gap"]), keys["omit"], 0)
    return [center + place + regular(6, keys["size"] / 3**0.5) for place in centers]


def clipped_spectrum(opened, blocked, u, v):
    """gdstk clips the polygons, and each piece has its transform in closed form."""
    groups = ([gdstk.Polygon(item) for keys in group for item in polygons_of(keys)] for group in (opened, blocked))
    pieces = (piece.points for piece in gdstk.boolean(*groups, "not", precision=1e-9))
    return sum(polygon_spectrum(corners, u, v) for corners in pieces)


def telescope(wavelength, f, view, opened, blocked):
    return focal(
        wavelength, f, view, lambda: [el.Pupil(opened, blocked)], lambda u, v: clipped_spectrum(opened, blocked, u, v)
    )


def segmented(wavelength, f, view, layout, pistons, tilts, blocked=()):
    def spectrum(u, v):
        total = 0
        for number, (x, y) in enumerate(hexagon_centers(layout["rings"], layout["size"] + layout["gap"])):
            if number not in layout["omit"]:
                along_x, along_y = 2 * np.array(tilts.get(number, (0, 0))) / wavelength
                cycles = along_x * x + along_y * y - 2 * pistons.get(number, 0) / wavelength
                one = hexagons(0, layout["size"], 0) | {"center": (x, y)}
                total = total + np.exp(2j * np.pi * cycles) * clipped_spectrum([one], blocked, u + along_x, v + along_y)
        return total

    def parts():
        mirror = el.SegmentedMirror(*list(layout.values())[1:], pistons=pistons, tilts=tilts or 0.0)
        return [mirror, el.Pupil(blocked=blocked)] if blocked else [mirror]

    return focal(wavelength, f, view, parts, spectrum)


def smooth_spectrum(function, radius, cycles, u, v):
    """The transform over a disc by polar quadrature, on a mesh of frequencies."""
    (r, weights), count = gauss(0, radius, cycles), 8 * cycles
    x, y = as_points(np.outer(r, np.exp(2j * np.pi * np.arange(count) / count)).ravel()).T
    light = function(x, y) * np.repeat(r * weights, count) * 2 * np.pi / count
    return (np.exp(-2j * np.pi * v[:, :1] * y) * light) @ np.exp(-2j * np.pi * x[:, None] * u[0])


def gaussian_through(matrix, wavelength, waist, x, y, tilt=0.0):
    """A beam of 1 W behind a ray matrix, without its carrier."""
    (a, b), (c, d), curvature = *matrix, 1j * wavelength / (np.pi * waist**2)
    path = ((c + d * curvature) * (x**2 + y**2) + 2 * tilt * x - b * tilt**2) / (2 * (a + b * curvature))
    return np.sqrt(2 / np.pi) / waist / (a + b * curvature) * np.exp(2j * np.pi * path / wavelength)


@example("HCIPy")
def magellan():
    struts = [strut(0.01905, 45 * side, (0.34, 0)) for side in (1, -1)]
    struts += [strut(0.0381, 135 * side, (-0.34, 0)) for side in (1, -1)]
    return telescope(750e-9, 71.5, osy.Grid(128, 750e-9 * 11 / 4), [disc(6.5)], [disc(0.29 * 6.5), *struts])


SEGMENT_SIZE, _PISTON = 0.019725 / 7 - 90e-6, 1.8 * 638e-9 / (4 * np.pi)
SEGMENT_PISTONS = {
    **dict.fromkeys([20, 29, 24, 17], _PISTON),
    **dict.fromkeys([4, 36, 31, 9], -0.5 * _PISTON),
    **dict.fromkeys([15, 19, 2, 33, 13], 0.3 * _PISTON),
}
SEGMENT_TILTS = {
    **dict.fromkeys([3, 6, 12, 16, 23], (100e-6, 30e-6)),
    **dict.fromkeys([5, 7, 27], (-100e-6, 0)),
    **dict.fromkeys([35, 32, 8], (0, 130e-6)),
}


@example("HCIPy")
def segments_with_pistons_and_tilts():
    view, layout = osy.Grid(160, 638e-9 / 0.019725 / 4), hexagons(3, SEGMENT_SIZE, 90e-6, [0])
    return segmented(638e-9, 1.0, view, layout, SEGMENT_PISTONS, SEGMENT_TILTS)


@example("HCIPy")
def soft_pupil():
    def spectrum(u, v):
        return smooth_spectrum(lambda x, y: np.exp(-((np.hypot(x, y) / 3.5e-3) ** 30)), 4.2e-3, 30, u, v)

    return focal(700e-9, 0.5, osy.Grid(64, 25e-6), lambda: [el.Formula(amplitude="exp(-(r / 3.5 mm)^30)")], spectrum)


@example("POPPY")
def atlast():
    blocked = [disc(3.0), strut(0.1, 0, count=4)]
    return telescope(1e-6, 300.0, osy.Grid(200, 3 * ARCSECOND), [hexagons(3, 2.0, 0.01, [0])], blocked)


@example("POPPY")
def asymmetric_struts():
    struts = zip([0.05, 0.03, 0.03, 0.05], [130, 230, 310, 50], [(0, 0), (-0.2, 0), (0.2, 0), (0, 0)], strict=True)
    blocked = [disc(0.6), *(strut(*keys) for keys in struts)]
    return telescope(1e-6, 40.0, osy.Grid(100, 2 * ARCSECOND), [disc(2.0)], blocked)


@example("POPPY")
def hexagonal_mirror():
    tilts = {2: (0.125e-6, 0)} | dict.fromkeys([19, 34, 31, 28, 25, 22], (0, -1e-6))
    return segmented(1e-6, 100.0, osy.Grid(200, ARCSECOND), hexagons(3, 1.0, 0.01), {14: -250e-9, 8: 125e-9}, tilts)


@example("POPPY")
def band_limited_coronagraph():
    wavelength, f, radius, offset = 4.6e-6, 130.0, 3.25, 0.1 * ARCSECOND / 2**0.5
    view, width = osy.Grid(300, 0.01 * ARCSECOND * f), ARCSECOND * f / 5

    def run():
        system = osy.System(wavelength).add("star", el.PlaneWave(irradiance=1.0, tilt=(-offset, offset)))
        system.add("pupil", el.Aperture("circle", 2 * radius)).add("lyot", el.Aperture("circle", 2 * radius))
        system.add("mask", el.Formula(amplitude="1 - (2 * j1(r / w) / (r / w))^2", constants={"w": width}))
        system.add("end", el.Detector(), view).connect("star", "pupil")
        for ends in ("pupil", "mask"), ("mask", "lyot"), ("lyot", "end"):
            system.connect(*ends, 2 * f, "fraunhofer", focal_length=f)
        return array(system()["end"])

    def truth():
        """The Lyot stop convolves the masked image with Airy's pattern. All is band-limited, so a sum is exact."""
        step, star, (x, y) = 0.05, offset / wavelength, (-part / (wavelength * f) for part in places(view))
        u, v = (part.ravel() for part in np.meshgrid(*[step * np.arange(-40, 41)] * 2))
        blocked = disc_spectrum(radius, u + star, v - star)
        blocked *= (disc_spectrum(1, *np.array([u, v]) * wavelength * f / (2 * np.pi * width)) / np.pi) ** 2
        lost = disc_spectrum(radius, x[..., None] - u, y[..., None] - v) @ blocked * step**2
        return (disc_spectrum(radius, x + star, y - star) - lost) * 1j * carrier(6 * f, wavelength) / (wavelength * f)

    return Example(run, truth)


@example("POPPY")
def sine_ripple():
    def spectrum(u, v):
        x, y = 5 * np.cos(np.radians(20)), 5 * np.sin(np.radians(20))
        return sum(scipy.special.jv(n, 2 * np.pi) * disc_spectrum(1, u - n * x, v - n * y) for n in range(-20, 21))

    ripple = {"phase": "2 * pi * 1 um / wavelength * sin(2 * pi * x / 0.2 m)", "rotation": "20 deg", "diameter": 2.0}
    return focal(1e-6, 40.0, osy.Grid(200, 4 * ARCSECOND), lambda: [el.Formula(**ripple)], spectrum)


@example("POPPY")
def poked_mirror():
    heights = np.zeros((16, 16))
    heights[4, 2], heights[12, 12] = -0.5e-6, 0.5e-6

    def pupil(x, y):
        first, second = (0.15 ** ((x / 3e-4 - a) ** 2 + (y / 3e-4 - b) ** 2) for a, b in [(-5.5, -3.5), (4.5, 4.5)])
        return np.exp(2j * np.pi * (first - second))

    return focal(
        1e-6,
        0.1,
        osy.Grid(100, 2 * ARCSECOND),
        lambda: [el.DeformableMirror(heights, 0.3e-3, diameter=4.6e-3)],
        lambda u, v: smooth_spectrum(pupil, 2.3e-3, 40, u, v),
    )


@example("prysm")
def hubble_with_pads():
    pads = [disc(0.15, tuple(center)) for center in regular(3, 1.08, np.radians(75))]
    blocked = [disc(0.768), strut(0.038, 45, count=4), *pads]
    return telescope(500e-9, 57.6, fft_view(128, 3e-6), [disc(2.4)], blocked)


@example("prysm")
def webb_with_a_piston():
    view, struts = fft_view(128, 10.6e-6 * 120 / 6.628 / 2), [strut(0.1, angle) for angle in (-120, -60, 90)]
    return segmented(10.6e-6, 120.0, view, hexagons(2, 1.32, 0.007, [0]), {17: -50e-9}, {}, struts)


ELT_OMITTED = [
    *range(61),
    *(721 + (16 * corner + step) % 96 for corner in range(6) for step in range(-1, 2)),
    *(817 + (17 * corner + step) % 102 for corner in range(6) for step in range(-3, 4)),
]


@example("prysm")
def elt():
    opened = [hexagons(17, 1.45 * 3**0.5 / 2, 0.004, ELT_OMITTED)]
    return telescope(1e-6, 680.0, fft_view(128, 5e-6), opened, [strut(1 / 3, 30, count=6)])


@example("prysm")
def luvoir():
    opened, blocked = [hexagons(6, 1.223, 0.007, [0, *range(91, 127, 6)])], [strut(0.2, at) for at in (-105, -75, 90)]
    return telescope(500e-9, 300.0, fft_view(128, 2.5e-6), opened, blocked)


@example("dLux")
def euclid():
    roots = regular(3, 0.1915, np.radians(-30))
    struts = [strut(0.012, 60 + 120 * number, tuple(root)) for number, root in enumerate(roots)]
    return telescope(1e-6, 24.0, osy.Grid(192, 0.4 * ARCSECOND), [disc(1.21)], [disc(0.395), *struts])


MASK_HOLES = hexagon_centers(2, 0.762 * 3**0.5)[[17, 9, 11, 13, 18, 8, 16]]


@example("dLux")
def seven_hexagonal_holes():
    holes = [hexagons(0, 0.8, 0) | {"center": tuple(center)} for center in MASK_HOLES]
    return telescope(1e-6, 120.0, osy.Grid(192, 1.2 * ARCSECOND), holes, [])


@example("LightPipes")
def airy_beam():
    def spectrum(u, v):
        x, weights = gauss(-312 * 32e-6, 312 * 32e-6, 200)
        light = weights * np.exp(-((x / 0.01) ** 2) - 1j * (2 * np.pi * 117 * x) ** 3 / 3)
        return np.outer(*(np.exp(-2j * np.pi * np.outer(line, x)) @ light for line in (v[:, 0], u[0])))

    def parts():
        plate = el.Formula("-(2 * pi * b)^3 / 3 * (x^3 + y^3)", "exp(-(r / 10 mm)^2)", {"b": 117})
        return el.Aperture("square", 624 * 32e-6), plate

    return focal(650e-9, 0.8, fft_view(80, 32e-6), parts, spectrum)


LENS_LIKE_WAIST = np.sqrt(2e-6 / (np.pi * np.sqrt(600)))


@example("LightPipes")
def lens_like_medium():
    def parts():
        return el.Gaussian(LENS_LIKE_WAIST, tilt=(1e-3, 0)), el.Volume(0.2, "sqrt(2.25 - b * r^2)", {"b": 600})

    def truth(x, y):
        rate, turn = np.sqrt(600), 0.2 * np.sqrt(600) / 1.5
        matrix = [[np.cos(turn), np.sin(turn) / rate], [-rate * np.sin(turn), np.cos(turn)]]
        return gaussian_through(matrix, 1e-6, LENS_LIKE_WAIST, x, y, 1e-3) * carrier(0.3, 1e-6)

    return downstream(1e-6, parts, 0.0, fft_view(100, 10e-6), truth)


@example("LightPipes")
def unstable_resonator():
    def run():
        convex, concave = el.Mirror(radius=-4.0), el.Mirror(radius=8.0)
        system = bench(1e-6, el.Aperture("square", 5.48e-3), convex, 2.0, concave, method="fresnel")
        return array(osy.eigenmodes(system.connect("end", "0", 2.0, "fresnel"), "0").eigenvalues)

    def truth():
        """The round trip has the ray matrix A = 2, B = 3 m and D = 1/2."""
        x, weights = gauss(-2.74e-3, 2.74e-3, 40)
        kernel = np.exp(1j * np.pi / 3e-6 * (2 * x**2 - 2 * np.outer(x, x) + x[:, None] ** 2 / 2)) / np.sqrt(3e-6j)
        return np.array([max(np.linalg.eigvals(kernel * weights), key=abs) ** 2 * carrier(4.0, 1e-6)])

    return Example(run, truth)


THREE_HOLES = [(-0.5e-3, -0.25e-3), (0.5e-3, -0.25e-3), (0, 0.25e-3)]


@example("LightPipes")
def three_holes():
    wavelength, z = 550e-9, 0.75

    def chirp(x, y):
        return np.exp(1j * np.pi * (x**2 + y**2) / (wavelength * z))

    def truth(x, y):
        views = ((x - a, y - b) for a, b in THREE_HOLES)
        total = sum(chirp(*at) * smooth_spectrum(chirp, 0.12e-3, 6, *np.array(at) / (wavelength * z)) for at in views)
        return total * carrier(z, wavelength) / (1j * wavelength * z)

    def parts():
        return el.PlaneWave(irradiance=1.0), el.Pupil([disc(0.24e-3, center) for center in THREE_HOLES])

    return downstream(wavelength, parts, z, fft_view(128, 5e-3 / 128), truth)


@example("diffractsim")
def lens_as_a_formula():
    def parts():
        return el.Gaussian(1e-3), el.Formula("-pi * (x^2 + y^2) / (wavelength * 50 cm)")

    def truth(x, y):
        return gaussian_through([[0, 0.5], [-2, 1]], 630e-9, 1e-3, x, y) * carrier(0.5, 630e-9)

    return downstream(630e-9, parts, 0.5, fft_view(256, 20e-3 / 256), truth)
