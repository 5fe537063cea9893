"""Seeded geometries across the whole range of `auto`, each with a beam whose exact field is known."""

from dataclasses import dataclass

import numpy as np
from truth import beam, scrambled_norm

import optisys as osy


@dataclass
class Case:
    field: osy.Field
    distance: float
    window: osy.Grid
    exact: np.ndarray

    def error(self, found):
        """The error as `tolerance` defines it: a dark window is held to the level of scrambled light."""
        level = max(np.linalg.norm(self.exact), scrambled_norm(self.field, self.distance, self.window))
        found = found.data.numpy()
        # A constant phase of about 1e-16·kz is exempt.
        exempt = 1e-15 * abs(self.distance) * 2 * np.pi / float(self.field.wavelength)
        phase = np.clip(np.angle(np.vdot(self.exact, found)), -exempt, exempt)
        return np.linalg.norm(found * np.exp(-1j * phase) - self.exact) / level


def draw(seed):
    """Return a case. Its beam is dark, to 1e-12, at the source's rim and at its Nyquist frequency."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    vacuum, index = between(300e-9, 10e-6), float(random.choice([1.0, 1.0, 1.33, 3.5]))
    wavelength = vacuum / index
    pitch = wavelength * random.choice([between(0.2, 1), between(1, 30), between(30, 3e6)], p=[0.4, 0.4, 0.2])
    pitches = (pitch, pitch * random.choice([1, random.uniform(0.75, 1)]))
    waist = max(pitch * random.uniform(4.2, 7), 1.9 * wavelength)
    room = min(wavelength / (2 * pitch) - 5.6 * wavelength / (np.pi * waist), 0.5 - 0.9 * wavelength / waist)
    is_flat = random.random() < 0.15
    sines = tuple(random.uniform(-1, 1, 2) * max(room, 0) * random.choice([0, 0.7]) * [1, not is_flat])
    samples = [int(12.5 * waist / step + random.integers(4, 40)) for step in pitches]
    center = tuple(random.uniform(-30, 30, 2) * waist * random.choice([0, 1]))
    source = osy.Grid((samples[0], 1 if is_flat else samples[1]), pitches, center)

    rayleigh = np.pi * waist**2 / wavelength
    distance = rayleigh * random.choice(
        [0, between(1e-6, 0.1), between(0.1, 30), between(30, 1e4)], p=[0.04, 0.26, 0.45, 0.25]
    )
    distance *= random.choice([1, 1, -1])
    width = waist * np.hypot(1, distance / rayleigh)
    middle = np.add(center, distance * np.divide(sines, np.sqrt(1 - np.hypot(*sines) ** 2)))
    counts = random.integers(8, 70, 2)
    kind = random.choice(["same", "shifted", "beam", "zoom", "wide", "aside", "cut", "uneven"])
    if kind == "same":
        window = source
    elif kind == "shifted":
        window = osy.Grid(tuple(counts), pitches, tuple(middle + random.uniform(-1, 1, 2) * width))
    elif kind == "uneven":
        window = osy.Grid.from_axes(
            *(np.sort(m + width * random.uniform(-3, 3, n)) for m, n in zip(middle, counts, strict=True))
        )
    else:
        size = width * {"beam": 5, "zoom": between(0.01, 1), "wide": between(8, 60), "aside": 2, "cut": 6}[kind]
        offset = random.uniform(-1, 1, 2) * width * (between(2, 30) if kind == "aside" else 0.5)
        window = osy.Grid((counts[0], 1 if kind == "cut" else counts[1]), tuple(size / counts), tuple(middle + offset))

    options = {"center": center, "sines": sines, "flat": is_flat}
    field = osy.Field(beam(source, 0.0, wavelength, waist, **options), source, vacuum, index)
    return Case(field, float(distance), window, beam(window, distance, wavelength, waist, **options))
