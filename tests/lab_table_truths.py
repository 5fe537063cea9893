"""The continuous fields of `lab_table_draws`, in NumPy, which shares no code with the package.

A sum over samples of mask × light × kernel is the integral, if the mask is drawn right over the band of light × kernel
and has nothing where that band repeats. Here the band is that of every straight ray from one part's rim to the next, so
no order and no scattering is left out, however faint. Each step goes through the angular spectrum: by chirp-z
transforms along x and y, or by Hankel transforms on logarithmic radii. `fineness` scales every density and margin.
A truth that would be too large raises `MemoryError`.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.integrate
import scipy.ndimage
import scipy.special
from benches import lens
from real_table_truths import roll_off

TAIL = 40  # samples, on each side of a drawn edge
RATE = 2.5  # samples in the shortest period of light × kernel
MOST_ON_A_LINE, MOST_ON_A_SIDE = 2**23, 8000


def true_field(table, x, y, fineness=1.0):
    """The field [y, x] on evenly spaced x and y, for 1 W."""
    piston = np.exp(2j * np.pi * sum(np.fmod(z, table.wavelength) for z in table.distances) / table.wavelength)
    if table.family == "separable":
        return piston * np.outer(_cartesian(table, (1,), [y], fineness), _cartesian(table, (0,), [x], fineness))
    if table.family == "round":
        return piston * _radial(table, np.hypot.outer(y, x), fineness)
    return piston * _cartesian(table, (0, 1), [x, y], fineness)


@dataclass
class Station:
    """A part's plane and the free space behind it.

    Attributes:
        reach: how far from the axis light can matter.
        soft: the width past `reach` over which light is faded out, if no rim ends it.
        band: the greatest sine in light × lens × kernel.
        flat, zero: the sines between which the free space behind is rolled off.
    """

    reach: float
    soft: float = 0.0
    band: float = 0.0
    flat: float = 0.0
    zero: float = 0.0


def stations(table, axes, window, fineness=1.0):
    """The stations of the parts and of the window, along one axis or, for two, along a radius."""
    wavelength, distances = table.wavelength, table.distances
    spread = wavelength / (np.pi * table.waist)
    laser = 4.2 * np.hypot(table.waist, spread * distances[0]) + np.linalg.norm([table.center[axis] for axis in axes])
    reaches = [part.reach(axes) for part in table.parts] + [window]
    reaches[0] = min(reaches[0], laser)
    found = []
    for index, reach in enumerate(reaches):
        if np.isfinite(reach):
            found.append(Station(reach))
            continue
        following = next(other for other in reaches[index:] if np.isfinite(other))
        reach = max(found[-1].reach, following, table.parts[index].inner_reach(axes))
        zone = (wavelength * min(distances[index : index + 2])) ** 0.5 * fineness
        found.append(Station(reach + zone, 5 * zone))

    def sine(offset, z, is_exact=table.method != "fresnel"):
        return offset / np.hypot(offset, z) * np.sign(z) if is_exact else offset / z

    for index, (part, here, after) in enumerate(zip(table.parts, found, found[1:], strict=False)):
        z, zone = distances[index + 1], (wavelength / distances[index + 1]) ** 0.5 * fineness
        here.flat = sine(here.reach + here.soft + after.reach + after.soft, z) + zone
        here.zero = here.flat + 5 * zone
        if table.method != "fresnel" and here.zero > 0.95:
            raise MemoryError
        at, signs = np.linspace(-1, 1, 21) * (here.reach + here.soft), np.array([-1, 1])[:, None]
        leaving = sine(signs * (after.reach + after.soft) - at, z)
        if index:
            arriving = sine(at - signs * (found[index - 1].reach + found[index - 1].soft), distances[index])
        else:
            arriving = 4.2 * spread * signs + 0 * at
        power = 1 / part.focal_length if part.focal_length else 0
        bend = sine(at, part.focal_length, table.profile == "hyperbolic") if power else 0
        bends = 1 / z + abs(power) + (1 / distances[index] if index else 0)
        here.band = np.abs(arriving[:, None] - bend - leaving).max() + 3 * (wavelength * bends) ** 0.5
        here.band += abs(power) * np.hypot(*part.center) + abs(part.blaze(wavelength))
    return found


def _cartesian(table, axes, points, fineness):
    """The light along one axis, or over a plane."""
    wavelength, k = table.wavelength, 2 * np.pi / table.wavelength
    found = stations(table, axes, np.linalg.norm([np.abs(at).max() for at in points]), fineness)
    most, kind = (MOST_ON_A_LINE, np.complex128) if len(axes) == 1 else (MOST_ON_A_SIDE, np.complex64)

    def line(half, pitch):
        count = int(half / pitch) + 1
        if 2 * count > most:
            raise MemoryError
        return np.arange(-count, count + 1) * pitch

    planes = []
    for part, station in zip(table.parts, found, strict=False):
        pitch = min(wavelength / (RATE * station.band), part.size[0] / TAIL if part.is_round else np.inf) / fineness
        planes.append([line(station.reach + station.soft + TAIL * pitch, pitch)] * len(axes))
    planes.append(points)
    spectra = []
    for station, here, after, z in zip(found, planes, planes[1:], table.distances[1:], strict=False):
        period = here[0][-1] + max(np.abs(at).max() for at in after) + _walk(table, station.zero, z)
        spectra.append(line(station.zero, wavelength / period / fineness**0.2))

    light = _product([_laser(table, at - table.center[axis]) for axis, at in zip(axes, planes[0], strict=True)])
    light = light.astype(kind)
    for index, (part, station, sines) in enumerate(zip(table.parts, found, spectra, strict=False)):
        at = planes[index][0]
        light *= _transmission(table, part, axes, at)
        if station.soft:
            light *= _product([roll_off(at, station.reach, station.reach + station.soft)] * len(axes))
        for _ in axes:
            light = _chirp_z(light, at, sines, -k).T
        half = sines[len(sines) // 2 :]
        transfer = _transfer(table, station, _radii([half] * len(axes)), table.distances[index + 1]).astype(kind)
        light *= np.pad(transfer, (len(half) - 1, 0), "reflect") / wavelength ** len(axes)
        for following in planes[index + 1]:
            light = _chirp_z(light, sines, following, k).T
    return light


def _radial(table, radii, fineness):
    """Round light. On radii and sines in one geometric series, a Hankel transform is a correlation (Siegman, 1977)."""
    wavelength, found = table.wavelength, stations(table, (0, 1), radii.max(), fineness)
    ends, cycles = [station.reach + station.soft for station in found], [1000 * wavelength]
    for station, here, after, z in zip(found, ends, ends[1:], table.distances[1:], strict=False):
        cycles += [RATE * here * station.band, 1.1 * station.zero * (here + after + _walk(table, station.zero, z))]
    step = wavelength / max(*cycles, 6 * ends[-1] * found[-2].zero) / fineness
    widest, steepest = max(ends) * np.exp(2 * TAIL * step), max(station.zero for station in found)
    count = int(np.log(3e3 * fineness**2 * widest * steepest / wavelength) / step)
    if count > MOST_ON_A_LINE:
        raise MemoryError
    logarithms = np.arange(1 - count, 1) * step
    r, sines, size = widest * np.exp(logarithms), steepest * np.exp(logarithms), scipy.fft.next_fast_len(2 * count)
    turns = 2 * np.pi / wavelength * widest * steepest * np.exp(np.arange(2 - 2 * count, 1) * step)
    kernel = scipy.fft.fft(2 * np.pi * step * scipy.special.j0(turns), size)

    def hankel(values, at):
        return scipy.fft.ifft(scipy.fft.fft((values * at**2)[::-1], size) * kernel)[count - 1 : 2 * count - 1]

    light = _laser(table, r) * _laser(table, 0)
    for part, station, z in zip(table.parts, found, table.distances[1:], strict=False):
        outside = _drawn(logarithms, np.log([part.size[0] / 2 / widest]), np.ones(1))
        light *= outside if part.kind == "block" else 1 - outside
        if part.focal_length:
            light *= _lens(table, r, part.focal_length)
        if station.soft:
            light *= roll_off(r, station.reach, station.reach + station.soft)
        light = hankel(hankel(light, r) * _transfer(table, station, sines, z), sines) / wavelength**2
    places = np.log(np.maximum(radii, r[TAIL]) / r[0]) / step
    return scipy.ndimage.map_coordinates(light, places[None], order=5, mode="nearest")


def _laser(table, offsets):
    """One axis of the Gaussian beam at the first part. It is paraxial, which is right to 1e-5 for these waists."""
    growth = 1 + 1j * table.distances[0] * table.wavelength / (np.pi * table.waist**2)
    return (2 / np.pi) ** 0.25 / np.sqrt(table.waist * growth) * np.exp(-((offsets / table.waist) ** 2) / growth)


def _lens(table, r, f):
    if table.profile == "hyperbolic":
        return lens(r, f, table.wavelength)
    return np.exp(-1j * np.pi * r**2 / (table.wavelength * f))


def _walk(table, sine, z):
    return z * sine if table.method == "fresnel" else z * sine / np.sqrt(1 - sine**2)


def _transfer(table, station, sines, z):
    squared = np.minimum(sines, station.zero) ** 2
    path = z * squared / (2 if table.method == "fresnel" else 1 + np.sqrt(1 - squared))
    return np.exp(-2j * np.pi / table.wavelength * path) * roll_off(sines, station.flat, station.zero)


def _transmission(table, part, axes, at):
    offsets = [at - part.center[axis] for axis in axes]
    if part.is_round:
        outside = _smooth_step((_radii(offsets) - part.size[0] / 2) / (at[1] - at[0]))
        values = outside if part.kind == "block" else 1 - outside
    else:
        slope = 2j * np.pi / table.wavelength * part.blaze(table.wavelength)
        lines = []
        for axis, offset in zip(axes, offsets, strict=True):
            if (openings := part.openings(axis)) is None:
                lines.append(np.ones(len(at)))
                continue
            middles, width, levels = openings
            levels = levels * np.exp(-slope * middles)
            edges, jumps = np.r_[middles - width / 2, middles + width / 2], np.r_[levels, -levels]
            lines.append(_drawn(offset, edges, jumps) * np.exp(slope * offset))
        values = _product(lines)
    return values * _lens(table, _radii(offsets), part.focal_length) if part.focal_length else values


def _product(lines):
    return lines[0] if len(lines) == 1 else np.outer(lines[1], lines[0])


def _radii(lines):
    return np.abs(lines[0]) if len(lines) == 1 else np.sqrt(np.add.outer(lines[1] ** 2, lines[0] ** 2))


@functools.cache
def _step_table():
    places = np.linspace(-TAIL, TAIL, 1000 * TAIL + 1)
    values = scipy.integrate.cumulative_simpson(np.sinc(places) * np.exp(-((0.09 * places) ** 2)), x=places, initial=0)
    return places, values / values[-1]


def _smooth_step(samples):
    """A step whose spectrum is exact up to 0.4 cycles a sample, and nothing from 0.6."""
    return np.interp(samples, *_step_table())


def _drawn(at, edges, jumps):
    """A sum of smooth steps, on evenly spaced points."""
    places = (edges - at[0]) * (len(at) - 1) / (at[-1] - at[0])
    near = np.floor(places).astype(int)[:, None] + np.arange(-TAIL, TAIL + 2)
    rises = np.diff(_smooth_step(near - places[:, None]), prepend=0) * jumps[:, None]
    total = np.zeros(len(at) + 1, jumps.dtype)
    np.add.at(total, near.clip(0, len(at)), rises)
    return np.cumsum(total)[:-1]


def _chirp_z(values, at, to, rate):
    """∫ values·exp(i·rate·at·to) along the last axis, for evenly spaced `at` and `to`."""
    step, stride = (np.ptp(points) / max(len(points) - 1, 1) for points in (at, to))
    turn, size = rate * step * stride / 2, scipy.fft.next_fast_len(len(at) + len(to))
    before = np.exp(1j * (rate * at * to[0] + turn * np.arange(len(at)) ** 2)).astype(values.dtype)
    after = step * np.exp(1j * (rate * at[0] * (to - to[0]) + turn * np.arange(len(to)) ** 2))
    kernel = scipy.fft.fft(np.exp(-1j * turn * np.arange(1 - len(at), len(to)) ** 2), size).astype(values.dtype)
    rows = np.atleast_2d(values)
    result = np.empty((len(rows), len(to)), values.dtype)
    for first in range(0, len(rows), 64):
        spectrum = scipy.fft.fft(np.multiply(rows[first : first + 64], before, order="C"), size) * kernel
        result[first : first + 64] = scipy.fft.ifft(spectrum, overwrite_x=True)[:, len(at) - 1 :][:, : len(to)]
    result *= after.astype(values.dtype)
    return result.reshape(*values.shape[:-1], -1)
