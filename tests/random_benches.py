"""Seeded benches with no grids, each with an independent truth. Run this file with a count to try that many."""

import collections
import sys
import time
import traceback
import warnings

import numpy as np
from benches import gauss, lens, line_truth, points_of, round_step

import optisys as osy
from optisys import elements as el

TOLERANCES = (1e-2, 1e-3, 1e-5)
DARK = 1e-3


class Builder:
    def __init__(self, wavelength, tolerance, method):
        self.system, self.method, self.distance, self.path = osy.System(wavelength, tolerance=tolerance), method, 0, []

    def add(self, element, grid=None):
        count = len(self.system.graph)
        self.system.add(str(count), element, grid)
        if count:
            self.system.connect(str(count - 1), str(count), self.distance, self.method)
        self.path.append(self.distance)
        self.distance = 0.0
        return str(count)


def detector(random, builder, size, center=(0, 0)):
    """One that finds its window, one that is given it, or a coarse view."""
    kind, size = random.integers(3), size * 10 ** random.uniform(-1, 0.5)
    center = tuple(center + size * random.uniform(-0.4, 0.4, 2))
    if kind == 2:
        return builder.add(el.Detector(), osy.Grid((21, 16), size / 20, center))
    return builder.add(el.Detector({"size": size, "center": center} if kind else None))


def separable(random, tolerance):
    """Rectangular stops, pinholes, slits, pixels, tilts and decentred lenses, in paraxial space."""
    wavelength = 10 ** random.uniform(-9.5, -4)
    size = wavelength * 10 ** random.uniform(2.5, 6)
    builder, steps = Builder(wavelength, tolerance, "fresnel"), ([], [])
    center, tilt = size * random.uniform(-1, 1, 2), wavelength / size * random.uniform(-30, 30, 2) * random.integers(2)
    sizes = size * random.uniform(0.7, 1.4, 2)
    place = {"center": tuple(center), "tilt": tuple(np.arcsin(tilt))}
    is_gaussian = random.random() < 0.6
    builder.add(el.Gaussian(tuple(sizes), **place) if is_gaussian else el.FlatTop("square", tuple(2 * sizes), **place))
    for line, half, middle, sine in zip(steps, sizes, center, tilt, strict=True):
        line.append(("gaussian", half, middle) if is_gaussian else ("pieces", [(middle - half, middle + half, 1)]))
        line.append(("tilt", sine, middle))
    scale = (2 / np.pi / sizes.prod()) ** 0.5 if is_gaussian else (4 * sizes.prod()) ** -0.5
    q = -1j * np.pi * size**2 / wavelength  # a Gaussian beam follows the light, to put the parts where it is

    def radius():
        return (wavelength / np.pi / (1 / q).imag) ** 0.5

    def go(may_stay):
        nonlocal q, center
        kind = random.integers(4)
        z = radius() ** 2 / wavelength * 10 ** random.uniform(-1.3, 0.7)
        z = -q.real * (1 if kind == 1 else random.uniform(0.85, 1.15)) if kind in (1, 2) and q.real < 0 else z
        if not (may_stay and random.random() < 0.35):
            builder.distance, q, center = z, q + z, center + z * tilt
            for line in steps:
                line.append(("space", z))

    for _ in range(random.integers(0, 7)):
        go(True)
        kind, at = (
            random.choice(["lens", "lens", "stop", "pinhole", "slit", "pixels", "mirror"]),
            center + radius() * random.uniform(-0.3, 0.3, 2),
        )
        if kind == "lens":
            f = radius() ** 2 / wavelength * 10 ** random.uniform(-1.3, 0) * random.choice([1, 1, 1, -1])
            f = q.real if q.real > abs(q.imag) and random.random() < 0.5 else f
            builder.add(el.ThinLens(f, profile="parabolic", center=tuple(at)))
            q, tilt = 1 / (1 / q - 1 / f), tilt - (center - at) / f
            new = [("lens", f, middle) for middle in at]
        elif kind == "mirror":
            sines = np.clip(wavelength / radius() * random.uniform(-5, 5, 2), -0.2, 0.2)
            builder.add(el.Mirror(tilt=tuple(np.arcsin(sines) / 2)))
            new, tilt = [("tilt", sine, 0) for sine in sines], tilt + sines
        elif kind == "pixels":
            count, pitch = random.integers(2, 9), radius() * random.uniform(0.3, 0.8)
            values = np.exp(1j * random.uniform(0, 2, (2, count))) * random.uniform(0.5, 1, (2, count))
            builder.add(el.Mask(np.outer(values[1], values[0]), pitch, tuple(at)))
            ends = (np.arange(count + 1) - count / 2) * pitch
            new = [
                ("pieces", list(zip(ends[:-1] + middle, ends[1:] + middle, row, strict=True)))
                for middle, row in zip(at, values, strict=True)
            ]
        else:
            halves = radius() * (random.uniform(0.1, 0.6, 2) if kind == "pinhole" else random.uniform(0.6, 2.5, 2))
            builder.add(
                el.Slit(2 * halves[0], center=tuple(at))
                if kind == "slit"
                else el.Aperture("square", tuple(2 * halves), tuple(at))
            )
            new = [("pieces", [(middle - half, middle + half, 1)]) for middle, half in zip(at, halves, strict=True)]
            new[1] = ("tilt", 0, 0) if kind == "slit" else new[1]
            q = 1 / (1 / q + 1j * wavelength / np.pi / halves.mean() ** 2)
        for line, step in zip(steps, new, strict=True):
            line.append(step)
    go(False)
    name = detector(random, builder, 4 * radius(), center)

    def error(field):
        x, y = (
            line_truth(line, at.numpy(), wavelength)
            for line, at in zip(steps, (field.grid.x, field.grid.y), strict=True)
        )
        truth = (
            scale * np.outer(y, x) * np.exp(2j * np.pi * sum(np.fmod(z, wavelength) for z in builder.path) / wavelength)
        )
        return np.mean(np.abs(field.data.numpy() - truth) ** 2), np.mean(np.abs(truth) ** 2), 4 * radius()

    return builder.system, name, error


def round_and_exact(random, tolerance):
    """Round stops and perfect lenses with sines up to 0.3, in exact free space."""
    wavelength = 10 ** random.uniform(-9.5, -4)
    radius = wavelength * 10 ** random.uniform(1.7, 3)
    builder, planes, curvature = Builder(wavelength, tolerance, "auto"), [], 0.0
    waist = radius * random.uniform(0.4, 1.5) if random.random() < 0.5 else None
    builder.add(el.Gaussian(waist) if waist else el.FlatTop("circle", 2 * radius))
    for _ in range(random.integers(1, 4)):
        length = max(radius**2 / wavelength * 10 ** random.uniform(-1.1, 0.3), 3.3 * radius)
        f, inner = (
            length * random.uniform(0.8, 1.2) if random.random() < 0.6 else None,
            radius * random.uniform(0.2, 0.5) * (random.random() < 0.25),
        )
        builder.add(el.Annulus(2 * inner, 2 * radius) if inner else el.Aperture("circle", 2 * radius))
        if f:
            builder.add(el.ThinLens(f))
        builder.distance = z = f if f and random.random() < 0.4 else length
        planes.append((inner, radius, f, z))
        curvature -= 1 / f if f else 0
        beam = np.hypot(radius * (1 + curvature * z), 0.6 * wavelength * z / radius)
        radius, curvature = beam * random.uniform(0.5, 1.5), (1 - (1 + curvature * z) * (radius / beam) ** 2) / z
    name = detector(random, builder, 4 * beam)

    def error(field):
        found, radii, level = points_of(field, 60)
        reaches, values = [plane[1] for plane in planes[1:]] + [radii.max()], None
        last, bend = None, 0.0
        for (inner, outer, f, z), reach in zip(planes, reaches, strict=True):
            r, weights = gauss(
                inner, outer, outer * ((outer + reach) / z + (outer / f if f else 0) + bend) / wavelength
            )
            if last is None:
                values = (
                    np.exp(-((r / waist) ** 2)) * (2 / np.pi) ** 0.5 / waist
                    if waist
                    else np.full(len(r), 1 / outer / np.pi**0.5)
                )
            else:
                values = round_step(values, *last[:3], r, wavelength, last[3])
            values = values * lens(r, f, wavelength) if f else values
            last, bend = (r, weights, z, int(4 * outer * reach / (wavelength * z)) + 16), (outer + reach) / z
        truth = round_step(values, *last[:3], radii, wavelength, last[3])
        return np.mean(np.abs(found - truth) ** 2), level**2, 4 * beam

    return builder.system, name, error


def trial(seed, tolerance):
    """Return `right`, `warned`, `refused` or `WRONG`, and the error; or `no truth` if that would take too long."""
    random = np.random.default_rng(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", osy.SamplingWarning)
        try:
            system, name, error = (round_and_exact if seed % 4 == 3 else separable)(random, tolerance)
            field = system()[name]
        except osy.OptisysError:
            return "refused", np.nan
    try:
        missed, level, beam = error(field)
    except MemoryError:
        return "no truth", np.nan
    found = (missed / max(level, DARK / max(np.prod(field.grid.size), (30 * beam) ** 2))) ** 0.5
    return "warned" if any(
        item.category is osy.SamplingWarning for item in caught
    ) else "right" if found <= tolerance else "WRONG", found


if __name__ == "__main__":
    counts = collections.Counter()
    for seed in range(*map(int, sys.argv[1:])):
        start, tolerance = time.perf_counter(), TOLERANCES[seed % 3]
        try:
            verdict, found = trial(seed, tolerance)
        except Exception:
            traceback.print_exc()
            verdict, found = "CRASHED", np.nan
        counts[tolerance, verdict] += 1
        print(f"{seed} at {tolerance:g}: {verdict}, {found:.1e}, in {time.perf_counter() - start:.1f} s", flush=True)
    print(sorted(counts.items()))
