"""The benches that the peers run: their numbers and masks, the points where they are judged, and the truth there."""

import numpy as np
import oalqg_truth as oalqg
import scipy.sparse
from benches import filtered, gauss, to_spectrum
from lab_table_draws import Part, Table
from lab_table_truths import true_field

GREEN, RED = 500e-9, 632.8e-9
WAIST, OBJECTIVE, PINHOLE, COLLIMATOR = 0.4e-3, 10e-3, 15e-6, 0.2
MIRROR, PRIMARY, TO_SECONDARY, SECONDARY, TO_FOCUS = 2.4, 5.52085, 4.907028205, -0.6790325, 6.3919974
PUPIL, CHARGE, LYOT, VORTEX_FOCUS = 10e-3, 4, 9e-3, 1.0
IRIS, RELAY_FOCUS, INCH = 5e-3, 0.2, 25.4e-3
HOLE, TO_SCREEN = 4e-3, 0.2

_LENS = Part("lens", (INCH, INCH), is_round=True, focal_length=RELAY_FOCUS)
_PARTS = Part("iris", (IRIS, IRIS), is_round=True), _LENS, _LENS
RELAY = Table("round", RED, "auto", IRIS / 2, (0.0, 0.0), _PARTS, (0.0, RELAY_FOCUS, 2 * RELAY_FOCUS, RELAY_FOCUS))
"""A lit iris, imaged by two inch lenses."""

VIEWS = {
    "oalqg": oalqg.VIEW,
    "beam_expander": {"samples": 65, "pitch": 0.5e-3},
    "hubble": {"samples": 65, "pitch": 5e-6},
    "vortex_coronagraph": {"samples": 129, "pitch": 15.5e-6},
    "relay": {"samples": 65, "pitch": 0.09e-3},
    "screen": {"samples": 1001, "pitch": 6e-6},
}


def centered(samples, pitch):
    return (np.arange(samples) - (samples - 1) / 2) * pitch


def squares(axis):
    return np.add.outer(axis**2, axis**2)


def disc(axis, diameter):
    return np.clip((diameter / 2 - np.sqrt(squares(axis))) / (axis[1] - axis[0]) + 0.5, 0, 1)


def star(axis):
    return disc(axis, PUPIL) / (PUPIL / 2 * np.pi**0.5) + 0j


def pixels(axis, values, side):
    pitch, apart = axis[1] - axis[0], np.abs(np.subtract.outer(axis, centered(len(values), side)))
    shares = scipy.sparse.csr_array((np.clip((pitch + side) / 2 - apart, 0, min(pitch, side)) / pitch).round(9))
    return np.ascontiguousarray(shares @ values @ shares.T)


def chirp(axis, radius, wavelength):
    line = np.exp(1j * np.pi / (wavelength * radius) * axis**2)
    return np.outer(line, line)


def vortex(axis):
    return np.exp(1j * CHARGE * np.arctan2(axis[:, None], axis)) * (squares(axis) > 0)


def hubble_matrix():
    """The ray matrix from the pupil to the focus."""
    steps = [[1, TO_FOCUS], [0, 1]], [[1, 0], [-1 / SECONDARY, 1]], [[1, TO_SECONDARY], [0, 1]]
    return np.linalg.multi_dot([*map(np.array, steps), np.array([[1, 0], [-1 / PRIMARY, 1]])])


def truth_of(name, phase):
    """The field on a bench's view, for 1 W and with its absolute phase. The coronagraph's is zero, given as None."""
    if name == "oalqg":
        return oalqg.at_the_atoms(phase)
    if name == "vortex_coronagraph":
        return None
    radii, places = np.unique(np.sqrt(squares(centered(**VIEWS[name]))), return_inverse=True)
    if name == "relay":
        return true_field(RELAY, *[centered(**VIEWS[name])] * 2)
    if name == "screen":
        r, weights = gauss(0, HOLE / 2, 100)
        spectrum = to_spectrum(np.exp(1j * np.pi / (RED * TO_SCREEN) * r**2), r, weights, radii / TO_SCREEN, RED)
        path = np.fmod(TO_SCREEN, RED) + radii**2 / (2 * TO_SCREEN)
        return (spectrum * np.exp(2j * np.pi / RED * path))[places] / (1j * RED * TO_SCREEN * HOLE / 2 * np.pi**0.5)
    if name == "hubble":
        (a, b), (_, d) = hubble_matrix()
        r, weights = gauss(0, MIRROR / 2, 100)
        spectrum = to_spectrum(np.exp(1j * np.pi / GREEN * a / b * r**2), r, weights, radii / b, GREEN)
        path = np.fmod(TO_SECONDARY, GREEN) + np.fmod(TO_FOCUS, GREEN) + d / (2 * b) * radii**2
        return (spectrum * np.exp(2j * np.pi / GREEN * path))[places] / (1j * GREEN * b * MIRROR / 2 * np.pi**0.5)
    truth, _ = filtered(lambda r: np.exp(-((r / WAIST) ** 2)), 5 * WAIST, OBJECTIVE, PINHOLE, COLLIMATOR, RED)
    return truth(radii)[places] * (2 / np.pi) ** 0.5 / WAIST


def on_view(name, data, axis):
    """Bring a peer's last plane to the view's points, by a tapered sinc that leaves coinciding samples alone.

    For the coronagraph that plane is the Lyot stop's, for a star of 1 W, and the last lens is a plain Fourier sum.
    """
    points, pitch = centered(**VIEWS[name]), axis[1] - axis[0]
    if name == "vortex_coronagraph":
        scale = GREEN * VORTEX_FOCUS
        weights = np.exp(-2j * np.pi / scale * np.outer(points, axis)) * pitch / scale**0.5
    else:
        steps = np.subtract.outer(points, axis) / pitch
        weights = np.sinc(steps) * np.exp(-np.minimum((steps / 10) ** 2, 100))
    return weights @ data @ weights.T


def score(name, found, truth):
    """The relative L2 error with one complex factor allowed, or else the power on the view."""
    if truth is None:
        return np.sum(np.abs(found) ** 2) * VIEWS[name]["pitch"] ** 2
    return np.linalg.norm(found * np.vdot(found, truth) / np.vdot(found, found) - truth) / np.linalg.norm(truth)
