"""The continuous fields of `real_tables`, in NumPy, which shares no code with the package. Nothing is paraxial.

Between lenses, light is an angular spectrum on a periodic plane, and a rim is drawn from its closed-form spectrum.
Between a lens and its focal plane, it follows the Rayleigh-Sommerfeld integral, or a doublet's point eikonal. Pixels
and mirrors are integrated by Gauss's quadrature. `fineness` scales every cutoff and every density of samples, so
raising it shows the error.
"""

import numpy as np
import scipy.fft
import scipy.interpolate
import scipy.ndimage
import scipy.special
from benches import lens
from doublet_truth import Doublet, Eikonal
from real_tables import centered


def tweezers_field(table, x, y, phase=None, fineness=1.0):
    """The field [y, x] among the traps, for 1 W.

    It leaves out the SLM's light past 2.2 times the steepest trap's sine along x or y, and so the rims of the two
    relay lenses, which only that light meets. It also leaves out what the block scatters wide of the objective.
    """
    wavelength, (first, second, objective) = table.wavelength, table.focal_lengths
    half = max(table.pixels) * table.pixel_pitch / 2
    radius = objective * (table.na if table.cell else np.tan(np.arcsin(table.na)))
    steepest = (np.abs(table.center).max() + table.sites * table.site_pitch / 2) / objective * second / first
    cutoff = 2.2 * steepest * fineness
    reach = max(half * max(second / first, 1), 1.2 * radius) + 1.2 * cutoff * first
    band = max(1.27 * max(half / first, radius / second) * fineness, 1.5 * cutoff)
    plane = Plane(2.05 * reach, band, wavelength)

    phase = table.phase() if phase is None else phase
    if table.has_doublets:
        spectrum = _through_doublets(table, phase, cutoff, plane, radius, fineness)
    else:
        spectrum = plane.spectrum_of_pixels(phase, table.pixel_pitch, table.waist, cutoff)
        spectrum = plane.through_lens(plane.propagated(spectrum, first), first)
        spectrum = plane.behind_block(plane.propagated(spectrum, first), table.block / 2)
        spectrum = plane.propagated(plane.through_lens(plane.propagated(spectrum, second), second), second)
    if table.cell:
        return _behind_objective(table, plane, plane.through_rim(spectrum, radius), x, y)
    spectrum = plane.through_rim(plane.propagated(spectrum, objective), radius)
    return to_focal_plane(plane, spectrum, radius, objective, x, y, fineness)


def _behind_objective(table, plane, spectrum, x, y):
    """Debye's sum over the pupil of an aplanatic lens, whose cone crosses too much glass."""
    f, (index, thickness, corrected_for), k = table.focal_lengths[2], table.cell, 2 * np.pi / table.wavelength
    kept = np.flatnonzero(np.abs(plane.axis) < 1.1 * f * table.na)
    sines = plane.axis[kept] / f
    squared = np.add.outer(sines**2, sines**2)
    path = (thickness - corrected_for) * (np.sqrt(index**2 - squared) - index - (np.sqrt(1 - squared) - 1) / index)
    light = scipy.fft.ifft2(spectrum)[np.ix_(kept, kept)] * np.exp(1j * k * path) / (1 - squared) ** 0.25
    across, up = (np.exp(-1j * k * np.outer(at, sines)) for at in (x, y))
    return (
        up
        @ light
        @ across.T
        * plane.pitch**2
        * np.exp(1j * k * np.fmod(f, table.wavelength))
        / (1j * table.wavelength * f)
    )


def _through_doublets(table, phase, cutoff, plane, radius, fineness):
    """The spectrum on the SLM's image, out to a little past a radius: the whole light's, less that on the block."""
    wavelength, (first, second) = table.wavelength, (Doublet(f, table.diameter) for f in table.focal_lengths[:2])

    def line(half, band):
        return centered(2 * int(half * band / wavelength) + 3, wavelength / band)

    def kernel(doublet, pupil, points):
        return DoubletKernel(pupil / doublet.f, doublet, -doublet.front, points, points, wavelength, fineness)

    steepest, half = 1.3 * cutoff, max(table.pixels) * table.pixel_pitch / 2 + 30 * wavelength / cutoff
    flat = radius + 2 * steepest * table.focal_lengths[2]
    slm, image = line(half, 2.05 * steepest), line(flat + 5e-4, 2.2 * steepest * first.f / second.f)
    sines = line(1.25 * cutoff, 2.1 * half)
    waves = (np.exp(2j * np.pi / wavelength * np.outer(slm, sines)) * np.diff(sines)[0] / wavelength).astype("F")
    light = waves @ pixel_spectrum(phase, table.pixel_pitch, table.waist, cutoff, sines, wavelength) @ waves.T
    light *= np.diff(slm)[0] ** 2

    band = 1.05 * (half / first.f + image[-1] / second.f)
    fine = Plane(table.block + 20 * wavelength / band, 2 * band, wavelength)
    focal = line(steepest * first.f, band)
    masks = np.diff(focal)[0] ** 2, -scipy.fft.fftshift(fine._whole(fine._disc(table.block / 2))) * fine.pitch**2
    relayed = sum(
        kernel(second, image, points).to_sines((kernel(first, slm, points).to_points(light) * mask).astype("F"))
        for points, mask in zip((focal, scipy.fft.fftshift(fine.axis)), masks, strict=True)
    )
    kept = (np.abs(plane.sines) < wavelength / np.diff(image)[0] / 2)[:, None] * roll_off(image, flat, image[-1])
    waves = np.exp(-2j * np.pi / wavelength * np.outer(plane.sines, image)) * kept * np.diff(image)[0] / plane.pitch
    return waves.astype("F") @ relayed @ waves.T.astype("F")


def oalqg_field(table, x, y, phase=None, fineness=1.0):
    """The field [y, x] at the atoms, for 1 W, with the mirrors' gaps, slopes and orders, and both rims of the relay.

    It leaves out the first lens's rim, and with it the metasurface's light that would miss the DMD's sites. It also
    leaves out what one rim of the relay scatters by more than six times the sites' half angle, and the other back.
    """
    wavelength, f = table.wavelength, table.focal_length
    half, steepest = table.cells * table.cell / 2, table.sites * table.site_pitch / 2 / f
    radii = [diameter / 2 for diameter in table.diameters[1:]]
    lenses = [Doublet(f, diameter) if table.has_doublets else f for diameter in table.diameters]
    fronts = [item.front + item.rim_depth if table.has_doublets else f for item in lenses]

    cutoff = (2 * steepest + 2 * (wavelength / f) ** 0.5) * fineness
    reach = half + 1.3 * cutoff * f + 40 * wavelength / cutoff
    plane = Plane(2.2 * reach, 1.5 * cutoff, wavelength)
    spectrum = plane.spectrum_of_pixels(table.phase() if phase is None else phase, table.cell, table.waist, cutoff)
    cycles = table.mirror_pitch / wavelength * ((radii[0] + half) / f + 0.04)
    at, weights, site = _mirror_nodes(table, round((2 * cycles + 5) * fineness))
    light = to_focal_plane(plane, plane.propagated(spectrum, fronts[0]), reach, lenses[0], at, at, fineness)
    light *= np.outer(weights, weights) * (np.add.outer(site, site) % 2 == 0)

    band = max(7.5 * steepest, 8 * (wavelength / f) ** 0.5) * fineness
    plane = Plane(2.1 * max(radii) + 2.2 * f * band, band, wavelength)
    spectrum = plane.through_rim(from_focal_plane(plane, light, at, radii[0], lenses[1], fineness), radii[0])
    spectrum = plane.through_rim(plane.propagated(spectrum, sum(fronts[1:])), radii[1])
    return to_focal_plane(plane, spectrum, radii[1], lenses[2], x, y, fineness)


def qubit_powers(table, phase, pixel, firsts, radius, patch=6):
    """The powers, [y, x], in the discs of some sites of a checkerboard, behind an SLM and three thin lenses.

    The sites are the middle four of square patches, which start at the rows and columns `firsts`. Only the mirrors of
    those patches are summed, and the first lens has no rim.
    """
    wavelength, f, rim = table.wavelength, table.focal_length, table.diameters[1] / 2
    cutoff, half = 1.6 * table.sites * table.site_pitch / 2 / f, max(phase.shape) * pixel / 2
    plane = Plane(2.2 * (reach := half + 1.3 * cutoff * f), 1.5 * cutoff, wavelength)
    spectrum = plane.propagated(plane.spectrum_of_pixels(phase, pixel, table.waist, cutoff), f)
    at, weights, site = _mirror_nodes(table, 6)
    at, weights, site = (part[np.isin(site, np.add.outer(firsts, range(patch)))] for part in (at, weights, site))
    light = to_focal_plane(plane, spectrum, reach, f, at, at, 1.0)
    light *= np.outer(weights, weights) * (np.add.outer(site, site) % 2 == 0)
    plane = Plane(2.1 * rim + 2.2 * f * 1.2 * cutoff, 1.2 * cutoff, wavelength)
    spectrum = plane.through_rim(from_focal_plane(plane, light, at, rim, f, 0.7), rim)
    spectrum = plane.through_rim(plane.propagated(spectrum, 2 * f), rim)
    middles = -centered(table.sites, table.site_pitch)[np.add.outer(firsts, [patch // 2 - 1, patch // 2]).ravel()]
    nodes = radius * np.cos(np.pi * (np.arange(24) + 0.5) / 24)
    points = np.add.outer(middles, nodes).ravel()
    field = to_focal_plane(plane, spectrum, rim, f, points, points, 1.0).reshape(len(middles), 24, len(middles), 24)
    squares, areas = np.polynomial.legendre.leggauss(10)
    disc = (radius * np.sqrt((squares[:, None] + 1) / 2) * np.exp(2j * np.pi * np.arange(32) / 32)).ravel()
    x, y = (scipy.interpolate.BarycentricInterpolator(nodes, np.eye(24))(part) for part in (disc.real, disc.imag))
    return (
        np.abs(np.einsum("aibj,pi,pj->abp", field, y, x, optimize=True)) ** 2
        @ areas.repeat(32)
        * np.pi
        * radius**2
        / 64
    )


def _mirror_nodes(table, order):
    """Gauss's nodes along a row of mirrors, their weights times what is left of the blaze, and their sites."""
    blaze = 2**0.5 * table.mirror_pitch * np.sin(table.mirror_tilt) * np.cos(table.mirror_tilt) / table.wavelength
    count, half = table.sites * table.super_cell, table.mirror_pitch * table.fill_factor**0.5 / 2
    points, weights = np.polynomial.legendre.leggauss(order)
    weights = half * weights * np.exp(2j * np.pi * (blaze - round(blaze)) * half * points / table.mirror_pitch)
    at = np.add.outer(centered(count, table.mirror_pitch), half * points).ravel()
    return at, np.tile(weights, count), np.arange(count * order) // (order * table.super_cell)


def roll_off(values, flat, zero):
    """One up to `flat`, and nothing from `zero`, each within 1e-6."""
    return scipy.special.erfc((np.abs(values) - (flat + zero) / 2) / (zero - flat) * 6.8) / 2


def pixel_spectrum(phase, pitch, waist, cutoff, sines, wavelength):
    """The Fourier transform of a Gaussian beam of 1 W behind square pixels, rolled off about the sine `cutoff`."""
    sines, factors = sines[:, None], []
    for count in phase.shape:
        total = 0
        for point, weight in zip(*np.polynomial.legendre.leggauss(8), strict=True):
            at = centered(count, pitch) + point * pitch / 2
            total += weight * pitch / 2 * np.exp(-((at / waist) ** 2) - 2j * np.pi / wavelength * sines * at)
        factors.append(total * roll_off(sines, 0.75 * cutoff, 1.25 * cutoff))
    return (factors[0] @ np.exp(1j * phase) @ factors[1].T * (2 / np.pi) ** 0.5 / waist).astype(np.complex64)


class Plane:
    """A periodic square that holds the sines up to `band`. Arrays are in the FFT's order; a spectrum is their FFT."""

    def __init__(self, side, band, wavelength):
        self.count = 2 * scipy.fft.next_fast_len(int(side * band / wavelength) + 1, real=True)
        self.band, self.wavelength, self.pitch = band, wavelength, wavelength / (2 * band)
        self.axis = scipy.fft.fftfreq(self.count) * self.count * self.pitch
        self.sines = scipy.fft.fftfreq(self.count) * 2 * band

    def spectrum_of_pixels(self, phase, pitch, waist, cutoff):
        kept = np.flatnonzero(np.abs(self.sines) < 1.25 * cutoff)
        spectrum = np.zeros((self.count, self.count), np.complex64)
        values = pixel_spectrum(phase, pitch, waist, cutoff, self.sines[kept], self.wavelength)
        spectrum[np.ix_(kept, kept)] = values / self.pitch**2
        return spectrum

    def propagated(self, spectrum, z):
        squared = self._quarter(self.sines) ** 2
        path = np.fmod(z, self.wavelength) - z * squared / (1 + np.sqrt(1 - squared))
        spectrum *= self._whole(np.exp(2j * np.pi / self.wavelength * path).astype(np.complex64))
        return spectrum

    def through_lens(self, spectrum, f):
        """The lens's own phase may alias, as long as the light before it and behind it does not."""
        return self._times(spectrum, lens(self._quarter(self.axis), f, self.wavelength).astype(np.complex64))

    def through_rim(self, spectrum, radius):
        return self._times(spectrum, self._disc(radius).astype(np.float32))

    def behind_block(self, spectrum, radius):
        """Subtract the light on a small disc, which is summed on a finer plane of its own."""
        fine = Plane(2 * radius + 40 * self.pitch, 4 * self.band, self.wavelength)
        waves = np.exp(2j * np.pi / self.wavelength * np.outer(fine.axis, self.sines)).astype(np.complex64)
        stopped = waves @ spectrum @ waves.T / self.count**2 * fine._whole(fine._disc(radius))
        back = (waves.conj() * roll_off(self.sines, 0.82 * self.band, self.band) / 4).astype(np.complex64)
        spectrum -= back.T @ stopped.astype(np.complex64) @ back
        return spectrum

    def low_passed(self, spectrum, flat, zero, x, y):
        """The light's sines up to `flat`, at any points, by splines through six samples of the shortest period."""
        kept = np.flatnonzero(np.abs(self.sines) < zero)
        count = scipy.fft.next_fast_len(3 * len(kept))
        places = np.where(kept < self.count // 2, kept, kept - self.count)
        weights = roll_off(self.sines[kept], flat, zero) * count / self.count
        padded = np.zeros((count, count), np.complex64)
        padded[np.ix_(places, places)] = spectrum[np.ix_(kept, kept)] * np.outer(weights, weights)
        pitch = self.pitch * self.count / count
        samples = scipy.fft.ifft2(padded, overwrite_x=True)
        return scipy.ndimage.map_coordinates(samples, [y / pitch, x / pitch], order=5, mode="grid-wrap")

    def _disc(self, radius):
        """A quarter of a disc whose spectrum is exact over 0.65 of the band."""
        turn = np.maximum(2 * np.pi / self.wavelength * radius * self._quarter(self.sines), 1e-30)
        weights = roll_off(self.sines[: self.count // 2 + 1], 0.6 * self.band, self.band) / self.pitch
        return scipy.fft.idctn(2 * np.pi * radius**2 * scipy.special.j1(turn) / turn * np.outer(weights, weights), 1)

    def _times(self, spectrum, quarter):
        light = scipy.fft.ifft2(spectrum, overwrite_x=True)
        light *= self._whole(quarter)
        return scipy.fft.fft2(light, overwrite_x=True)

    def _quarter(self, axis):
        return np.hypot.outer(*[axis[: self.count // 2 + 1]] * 2)

    def _whole(self, quarter):
        return np.pad(quarter, (0, self.count // 2 - 1), "reflect")


class FocalKernel:
    """A lens times the Rayleigh-Sommerfeld kernel to its focal plane, between sines u and points x.

    The point ρ of the lens has the sine u = ρ/√(f² + ρ²). The kernel is exp(−ik·u·x), which separates, times a
    remainder that is smooth in u, and is interpolated between Chebyshev's nodes.
    """

    more_nodes = 0

    def __init__(self, sines, f, x, y, wavelength, fineness):
        self.f, self.x, self.y, self.k = f, x, y[:, None], 2 * np.pi / wavelength
        turn = self.k * (np.abs(x).max() ** 2 + np.abs(y).max() ** 2) / f * sines[-1] ** 2
        count = round((5 + 14 * sines[-1] + 1.5 * turn + self.more_nodes) * fineness)
        self.nodes = sines[-1] * np.cos(np.pi * (np.arange(count) + 0.5) / count)
        self.basis = scipy.interpolate.BarycentricInterpolator(self.nodes, np.eye(count))(sines).T.astype(np.float32)
        self.waves = [np.exp(-1j * self.k * np.outer(at, sines)).astype(np.complex64) for at in (x, y)]
        self.piston = np.exp(1j * self.k * np.fmod(f, wavelength))

    def remainder(self, u, v):
        slant = self.f / np.sqrt(1 - u**2 - v**2)
        along = u * self.x + v * self.y
        extra = self.x**2 + self.y**2 - 2 * slant * along
        path = np.sqrt(slant**2 + extra)
        size = self.piston * self.f / (2 * np.pi * path**2) * (1 / path - 1j * self.k)
        return (size * np.exp(1j * self.k * (extra / (path + slant) + along))).astype(np.complex64)

    def to_points(self, values):
        total = 0
        for u, across in zip(self.nodes, self.basis, strict=True):
            rows = (values * across) @ self.waves[0].T
            for v, down in zip(self.nodes, self.basis, strict=True):
                total += self.remainder(u, v) * ((self.waves[1] * down) @ rows)
        return total

    def to_sines(self, values):
        total = 0
        for u, across in zip(self.nodes, self.basis, strict=True):
            pairs = zip(self.nodes, self.basis, strict=True)
            rows = sum((self.waves[1] * down).T @ (self.remainder(u, v) * values) for v, down in pairs)
            total += rows @ (self.waves[0] * across)
        return total


class DoubletKernel(FocalKernel):
    """The same for a doublet, from a plane at some depth behind its first vertex. There the sine u stands for ρ/f."""

    more_nodes = 2

    def __init__(self, sines, doublet, depth, x, y, wavelength, fineness):
        super().__init__(sines, doublet.f, x, y, wavelength, fineness)
        field = np.hypot(np.abs(x).max(), np.abs(y).max())
        self.eikonal = Eikonal(doublet, depth, 2**0.5 * sines[-1] * self.f, field, wavelength)
        self.pupil = self.eikonal.pupil(np.add.outer(sines**2, sines**2) * self.f**2).astype(np.complex64)

    def remainder(self, u, v):
        return self.eikonal.remainder((u * self.f, v * self.f), self.x, self.y)

    def to_points(self, values):
        return super().to_points((values * self.pupil).astype(np.complex64))

    def to_sines(self, values):
        return super().to_sines(values) * self.pupil


def _kernel(sines, lens, *others):
    """The kernel from the plane of a lens's rim. A thin lens is given by its focal length."""
    if isinstance(lens, Doublet):
        return DoubletKernel(sines, lens, lens.rim_depth, *others)
    return FocalKernel(sines, lens, *others)


def _slant(lens, radius):
    """A height on a lens over its sine."""
    return lens.f + 0 * radius if isinstance(lens, Doublet) else np.hypot(lens, radius)


def to_focal_plane(plane, spectrum, radius, lens, x, y, fineness):
    """The field [y, x] in the focal plane of a lens, from the spectrum of the light on it, which ends at `radius`.

    The kernel varies over the lens no faster than the sine x/f, so only that part of the light is summed.
    """
    x, y, wavelength, f = np.asarray(x, float), np.asarray(y, float), plane.wavelength, _slant(lens, 0.0)
    is_thin = not isinstance(lens, Doublet)
    flat = 1.05 * max(np.abs(x).max(), np.abs(y).max()) / f + (0 if is_thin else (radius / f) ** 3 / 4)
    assert flat < 0.6 * plane.band, "these points are too far from the sites"
    margin = min(max(0.4 * flat, 50 * wavelength / radius) * fineness, plane.band - flat)
    reach = radius + 8 * wavelength / margin
    top = reach / _slant(lens, reach)
    step = wavelength / f / (2 * flat + margin) * (1 - top**2) ** 1.5 / fineness
    sines = centered(2 * int(top / step) + 3, step)
    u, v = np.meshgrid(sines, sines)
    inside = np.hypot(u, v) <= top
    slant = f / np.sqrt(1 - u[inside] ** 2 - v[inside] ** 2) if is_thin else f
    values = np.zeros(u.shape, np.complex64)
    light = plane.low_passed(spectrum, flat, flat + margin, u[inside] * slant, v[inside] * slant)
    values[inside] = light * (slant**2 / f * step) ** 2
    return _kernel(sines, lens, x, y, wavelength, fineness).to_points(values).astype(complex)


def from_focal_plane(plane, sources, at, radius, lens, fineness):
    """The spectrum just behind a lens, out to a little past `radius`, of weighted points in its front focal plane."""
    reach = radius + 30 * plane.pitch
    step = plane.wavelength / np.abs(at).max() / 8 / fineness
    sines = centered(2 * int(reach / _slant(lens, reach) / step) + 25, step)
    values = _kernel(sines, lens, at, at, plane.wavelength, fineness).to_sines(sources.astype(np.complex64))
    x, y = np.meshgrid(plane.axis, plane.axis)
    inside = np.hypot(x, y) <= reach
    slant = _slant(lens, np.hypot(x[inside], y[inside]))
    light = np.zeros(x.shape, np.complex64)
    places = [(side[inside] / slant - sines[0]) / step for side in (y, x)]
    light[inside] = scipy.ndimage.map_coordinates(values, places, order=5, mode="mirror")
    return scipy.fft.fft2(light, overwrite_x=True)
