"""The image of a point by a round lens in a `.zmx` file, from the rays of `tests/zemax_truth.py`.

It shares no code with the package, but for the indices of named glasses.
"""

import contextlib
from typing import NamedTuple

import numpy as np
import scipy.special
import zemax_truth
from benches import gauss
from zemax_truth import number

import optisys as osy

D_LINE = 587.5618e-9
PARAXIAL = 1e-7  # metres or radians


class Rays(NamedTuple):
    """On the plane of the last vertex: heights, tangents and optical paths. And each surface with the heights on it."""

    heights: np.ndarray
    slopes: np.ndarray
    paths: np.ndarray
    on_surfaces: list


def is_model_glass(words):
    return words[0] == "___BLANK" or words[1:2] == ["1"]


def clears(surface, heights):
    inner, outer = 0, np.inf
    if number(surface, "DIAM", 1) in (1, 2) or "FLAP" in surface:
        outer = number(surface, "DIAM") or np.inf
    if "CLAP" in surface:
        inner, outer = number(surface, "CLAP"), number(surface, "CLAP", 1)
    if "OBSC" in surface:
        inner, outer = number(surface, "OBSC", 1), np.inf
    return (heights >= inner) & (heights <= outer)


class Design:
    """A lens with its object on the axis, at its primary wavelength; or at the d line, if it has a model glass.

    Distances are from the first surface that acts or is the stop, and from the last that acts.
    """

    def __init__(self, path):
        self.path, self.head = path, zemax_truth.head(path)
        self.unit, (source, *self.surfaces, _) = zemax_truth.read(path)
        primary = number(self.head, f"WAVM{number(self.head, 'PWAV') or 1:.0f}") or number(self.head, "WAVL")
        has_model = any(is_model_glass(item["GLAS"]) for item in (source, *self.surfaces) if item.get("GLAS"))
        self.wavelength = D_LINE if has_model or not primary else 1e-6 * primary
        self.first_index = self.index_of(source["GLAS"]) if source.get("GLAS") else 1.0
        starts = [
            "STOP" in item or item.get("GLAS", [])[:1] != source.get("GLAS", [])[:1] or item.get("TYPE") == ["PARAXIAL"]
            for item in self.surfaces
        ]
        self.lead = self.unit * sum(number(item, "DISZ") for item in self.surfaces[: np.argmax(starts)])
        distance = self.unit * number(source, "DISZ") + self.lead
        self.object_distance = distance if 0 < abs(distance) < 1e6 else np.inf
        self.image_distance = self.crossing(self.from_object([PARAXIAL]))

    def index_of(self, words):
        if is_model_glass(words):
            return float(words[3])
        for maker in self.head.get("GCAT", []):
            with contextlib.suppress(osy.OptisysError):
                return float(osy.refractive_index(f"{maker.partition('_')[0]}/{words[0]}", self.wavelength))
        return float(osy.refractive_index(words[0], self.wavelength))

    def rays(self, heights, slopes, azimuth=0.0):
        """Rays from the first plane, in one plane through the axis. The first tells which side is positive behind."""
        heights, slopes = np.append(0, heights), np.append(0, slopes)
        across, on_surfaces = np.array([[np.cos(azimuth)], [np.sin(azimuth)], [0]]), []

        def watch(surface, point, direction):
            landing = point + zemax_truth.met(surface, point, direction)[0] * direction
            on_surfaces.append((surface, np.hypot(*landing[:2, 1:])))

        secants = np.hypot(1, slopes)
        start = across * (heights - slopes * self.lead), (across * slopes + [[0], [0], [1]]) / secants
        point, direction, path, self.last_index = zemax_truth.traced(self.path, self.index_of, *start, watch)
        point, axis = point - point[:, :1], direction[:, 0]
        steps = -(axis @ point) / (axis @ direction)
        point, tangents = point + steps * direction, direction / (axis @ direction) - axis[:, None]
        sideways = max(point[:, 1], tangents[:, 1], key=np.linalg.norm)
        sideways = sideways / np.linalg.norm(sideways)
        path = path + self.last_index * steps - self.first_index * self.lead * secants
        return Rays((sideways @ point)[1:], (sideways @ tangents)[1:], path[1:], on_surfaces)

    def from_object(self, heights, azimuth=0.0):
        return self.rays(heights, np.divide(heights, self.object_distance), azimuth)

    @staticmethod
    def crossing(rays):
        return float(-rays.heights[0] / rays.slopes[0])

    def pupil_radius(self):
        """The marginal ray's height on the first plane: by the given pupil for a distant object, else by the stop."""
        rays, is_distant = self.from_object([PARAXIAL]), np.isinf(self.object_distance)
        if is_distant and "ENPD" in self.head:
            return self.unit * number(self.head, "ENPD") / 2
        if is_distant and "FNUM" in self.head:
            return PARAXIAL / abs(2 * self.last_index * rays.slopes[0] * number(self.head, "FNUM"))
        stop, heights = next((pair for pair in rays.on_surfaces if "STOP" in pair[0]), rays.on_surfaces[0])
        return number(stop, "DIAM") * PARAXIAL / heights[0]

    def sine_at_image(self, radius):
        return abs(np.sin(np.arctan(self.from_object([radius]).slopes[0])))

    def is_round(self, radius):
        """Whether all its surfaces are known, and its rays' paths are the same at every azimuth."""
        paths = [self.from_object([radius / 2, radius], azimuth).paths for azimuth in (0, 1, 2, 4)]
        is_known = all(item.get("TYPE", ["STANDARD"])[0] in zemax_truth.KINDS for item in self.surfaces)
        return is_known and np.ptp(paths, axis=0).max() < 1e-4 * self.wavelength

    def aimed(self, heights):
        """The rays from some heights to the middle of the image, by Newton's method."""
        slopes = heights / self.object_distance
        for _ in range(6):
            rays, nudged = (self.rays(heights, slopes + step) for step in (0, PARAXIAL * 1e-3))
            miss, other = (item.heights + self.image_distance * item.slopes for item in (rays, nudged))
            slopes = slopes - miss * PARAXIAL * 1e-3 / (other - miss)
        return self.rays(heights, slopes)

    def image(self, radius, x):
        """The field near the axis, for 1 W spread evenly over the first plane.

        Each point there adds a wave with the path of its ray to the image, and Van Vleck's amplitude. Apertures
        within the lens stop those rays, and do not diffract.
        """
        r, weights = gauss(0, radius, 800)
        rays, wavenumber = self.aimed(r), 2 * np.pi / self.wavelength
        secants = np.hypot(1, rays.slopes)
        sines = self.last_index * rays.slopes / secants
        paths = rays.paths + self.last_index * self.image_distance * secants
        if np.isfinite(distance := self.object_distance):
            paths = paths + self.first_index * r**2 / (distance + np.sign(distance) * np.hypot(r, distance))
        amplitudes = np.sqrt(abs(sines * np.gradient(sines, r) / r)) / (self.wavelength * np.pi**0.5 * radius)
        is_open = np.all([clears(*pair) for pair in rays.on_surfaces], 0)
        sources = is_open * amplitudes * np.exp(1j * wavenumber * (paths - paths[0])) * 2 * np.pi * r * weights
        from_pupil = self.image_distance - self.crossing(self.rays([0.0], [PARAXIAL]))
        curvature = np.exp(0.5j * wavenumber * self.last_index * x**2 / from_pupil)
        return curvature * (scipy.special.j0(wavenumber * np.outer(x, sines)) @ sources)
