"""Two tables at the size that laboratories build them. `real_table_truths` has their fields.

Lenses are thin and hyperbolic, or else doublets. They have rims, and stand one focal length from their neighbours.
The defaults are the real sizes. The last node, `end`, is a `site_array` unless a view is asked for.
"""

from dataclasses import dataclass

import numpy as np
from benches import bench
from doublet_truth import Doublet

import optisys as osy
from optisys import elements as el

INCH = 25.4e-3


def centered(count, pitch):
    return (np.arange(count) - (count - 1) / 2) * pitch


def between_foci(focal_length, diameter, is_doublet, is_collimating=False):
    """A lens, with the distances from the focal plane before it and to that behind it."""
    if not is_doublet:
        return focal_length, el.ThinLens(focal_length, diameter=diameter), focal_length
    doublet = Doublet(focal_length, diameter)
    parts = doublet.front, el.Lens(doublet.prescription(), reverse=is_collimating), doublet.back
    return parts[::-1] if is_collimating else parts


def hologram(pixels, pitch, waist, sines, wavelength, iterations=8):
    """The phases [y, x] that send a Gaussian beam into a lattice of (x, y) sines, by weighted Gerchberg-Saxton."""
    axes = [centered(count, pitch) for count in pixels]
    x, y = (np.exp(2j * np.pi / wavelength * np.outer(at, sine)) for at, sine in zip(axes, sines, strict=True))
    beam = np.outer(*(np.exp(-((at / waist) ** 2)) for at in axes[::-1]))
    weights = np.ones((y.shape[1], x.shape[1]))
    phase = np.angle(y @ np.exp(2j * np.pi * np.random.default_rng(1).random(weights.shape)) @ x.T)
    for _ in range(iterations):
        spots = y.conj().T @ (beam * np.exp(1j * phase)) @ x.conj()
        weights *= np.sqrt(np.abs(spots).mean() / np.abs(spots))
        phase = np.angle(y @ (weights * spots / np.abs(spots)) @ x.T)
    return phase


@dataclass(frozen=True)
class Tweezers:
    """An SLM, relayed past a zero-order block into an objective, makes a lattice of traps beside the axis."""

    wavelength: float = 813e-9
    waist: float = 4e-3
    pixels: tuple[int, int] = (1272, 1024)
    pixel_pitch: float = 12.5e-6
    focal_lengths: tuple[float, float, float] = (0.2, 0.3, 0.02)
    diameter: float | None = 2 * INCH
    block: float = 100e-6
    na: float = 0.5
    sites: int = 30
    site_pitch: float = 5e-6
    center: tuple[float, float] = (90e-6, 0.0)
    has_doublets: bool = False  # in the relay
    cell: tuple[float, float, float] | None = (
        None  # behind a true objective: the glass's index, and its two thicknesses
    )

    def phase(self):
        first, second, objective = self.focal_lengths
        sines = [-(centered(self.sites, self.site_pitch) + at) * second / first / objective for at in self.center]
        return hologram(self.pixels, self.pixel_pitch, self.waist, sines, self.wavelength)

    def view(self, samples=101):
        """A grid over all the sites' cells."""
        return osy.Grid(samples, self.sites * self.site_pitch / samples, self.center)

    def system(self, phase=None, view=None, **settings):
        first, second, objective = self.focal_lengths
        atoms = (el.TrapArray if self.cell else el.SiteArray)(
            self.sites, self.site_pitch, 0.3 * self.site_pitch, center=self.center
        )
        *collimator, last = between_foci(second, self.diameter, self.has_doublets, is_collimating=True)
        focusing = last + objective, el.ThinLens(objective, na=self.na), objective
        if self.cell:
            cover = dict(zip(("material", "thickness", "corrected_for"), self.cell, strict=True))
            focusing = last, el.Objective(objective, self.na, cover=cover)
        return bench(
            self.wavelength,
            el.Gaussian(self.waist),
            el.SLM(self.pixel_pitch, self.pixels, phase=self.phase() if phase is None else phase),
            *between_foci(first, self.diameter, self.has_doublets),
            el.Annulus(self.block),
            *collimator,
            *focusing,
            atoms if view is None else (el.Detector(), view),
            **settings,
        )


@dataclass(frozen=True)
class InchOALQG:
    """A metasurface makes spots on a DLP6500, which switches them in a checkerboard; a relay images them on atoms."""

    wavelength: float = 532e-9
    waist: float = 1.33e-3
    cells: int = 1000
    cell: float = 4e-6
    focal_length: float = 0.1
    diameters: tuple[float | None, float, float] = (INCH, INCH, INCH)
    sites: int = 7
    super_cell: int = 10
    has_doublets: bool = False

    mirror_pitch, fill_factor, mirror_tilt = 7.56e-6, 0.92, np.radians(12)  # the DLP6500's

    @property
    def site_pitch(self):
        return self.super_cell * self.mirror_pitch

    def phase(self):
        sines = centered(self.sites, self.site_pitch) / self.focal_length
        return hologram((self.cells, self.cells), self.cell, self.waist, (sines, sines), self.wavelength)

    def view(self, samples=101):
        """A grid over all the sites' cells."""
        return osy.Grid(samples, self.sites * self.site_pitch / samples)

    def system(self, phase=None, view=None, **settings):
        first, second, third = (
            between_foci(self.focal_length, diameter, self.has_doublets, is_collimating=number == 1)
            for number, diameter in enumerate(self.diameters)
        )
        atoms = el.SiteArray(self.sites, self.site_pitch, radius=20e-6, lit="checkerboard", magnification=-1)
        return bench(
            self.wavelength,
            el.Gaussian(self.waist),
            el.Metasurface(cell=self.cell, phase=self.phase() if phase is None else phase),
            *first,
            el.DMD(preset="dlp6500", super_cell=self.super_cell, sites=self.sites, pattern="checkerboard"),
            *second[:2],
            second[2] + third[0],
            *third[1:],
            atoms if view is None else (el.Detector(), view),
            **settings,
        )
