"""Seeded tables as they stand in laboratories, each with an independent truth in `lab_table_truths`.

A table is a laser, one to six catalogue parts with their rims, and a camera. So that a truth exists, it is

- `round`: coaxial lenses, irises, pinholes and blocks, in exact or paraxial space;
- `separable`: square rims, slits, wires, SLMs and DMDs, all a little off centre, in paraxial space; or
- `general`: any of those, round and off centre, in exact space, with Fresnel numbers up to `MOST_FRESNEL_NUMBER`.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from benches import bench
from lab_table_truths import stations
from real_tables import INCH, InchOALQG, centered

from optisys import elements as el

TOLERANCE = 1e-3
FAMILIES = ("round", "separable", "general", "separable", "round")
MEMBERS, ODD_PLACES = 9, (1, 3, 5, 7)
MOST_FRESNEL_NUMBER = 250

WAVELENGTHS = 1e-9 * np.array([405, 488, 532, 589, 633, 671, 780, 852, 1064, 1550])
FOCAL_LENGTHS = {  # in mm, by diameter
    INCH / 2: (-50, -25, 20, 25, 30, 40, 50, 75, 100, 150, 200),
    INCH: (-100, -75, -50, 50, 60, 75, 100, 125, 150, 200, 250, 300, 400, 500, 750, 1000),
    2 * INCH: (75, 100, 150, 200, 250, 300, 400, 500, 750, 1000),
}
PINHOLES = 1e-6 * np.array([5, 10, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200, 300, 400, 500, 600, 700])
SLMS = (  # pixels, pitch, fill factor
    ((1272, 1024), 12.5e-6, 0.96),
    ((792, 600), 20e-6, 0.98),
    ((1920, 1080), 8e-6, 0.93),
    ((1920, 1152), 9.2e-6, 0.957),
    ((512, 512), 15e-6, 0.834),
)
DMD_SITES, DMD_SUPER_CELL = (192, 108), 10
CAMERAS = (  # pixels, pitch
    ((1280, 1024), 5.2e-6),
    ((1440, 1080), 3.45e-6),
    ((1936, 1216), 5.86e-6),
    ((2048, 2048), 6.5e-6),
    ((512, 512), 16e-6),
)


@dataclass(frozen=True, eq=False)
class Part:
    """A `lens`, `iris`, `block`, `slit`, `wire`, `slm` or `dmd`.

    Attributes:
        size: the (x, y) sides or diameters of a rim, of what is opaque in a block or a wire, or of a device's pixel.
        pattern: a device's rows along x and y: phases that add, or states that multiply.
        steering: the sines by which a pattern turns the beam.
    """

    kind: str
    size: tuple[float, float]
    center: tuple[float, float] = (0.0, 0.0)
    is_round: bool = False
    focal_length: float | None = None
    pattern: tuple | None = None
    fill_factor: float = 1.0
    steering: tuple[float, float] = (0.0, 0.0)

    def openings(self, axis):
        """The middles, the width and the transmissions of a rectangular part's openings; none if it is endless."""
        size = self.size[axis]
        if self.pattern:
            row = self.pattern[axis]
            levels = np.exp(1j * row) if self.kind == "slm" else np.repeat(row, DMD_SUPER_CELL)
            return centered(len(levels), size), size * self.fill_factor**0.5, levels
        if self.kind in ("slit", "wire") and axis == 1:
            return None
        if self.kind == "wire":  # across a mount one inch wide
            return centered(2, (INCH + size) / 2), (INCH - size) / 2, np.ones(2)
        return np.zeros(1), size, np.ones(1)

    def reach(self, axes):
        """How far from the axis it passes light."""
        if self.is_round:
            return np.inf if self.kind == "block" else self.inner_reach(axes)
        return np.inf if any(self.openings(axis) is None for axis in axes) else self.inner_reach(axes)

    def inner_reach(self, axes):
        """How far from the axis it has edges."""
        if self.is_round:
            return self.size[0] / 2 + np.hypot(*self.center)
        found = [(self.openings(axis), abs(self.center[axis])) for axis in axes]
        return np.linalg.norm([row[0][-1] + row[1] / 2 + offset for row, offset in found if row])

    def blaze(self, wavelength):
        """The sine of a DMD's mirrors against its brightest order."""
        if self.kind != "dmd":
            return 0.0
        cycles = self.size[0] * np.sin(2 * InchOALQG.mirror_tilt) / 2**0.5 / wavelength
        return (cycles - round(cycles)) * wavelength / self.size[0]

    def array(self):
        x, y = self.pattern
        return np.add.outer(y, x) if self.kind == "slm" else np.outer(y, x)

    def elements(self, profile):
        if self.kind == "lens":
            diameter = self.size[0] if self.is_round else None
            glass = el.ThinLens(self.focal_length, diameter=diameter, profile=profile, center=self.center)
            return [glass] if self.is_round else [glass, el.Aperture("square", self.size, self.center)]
        if self.kind == "slm":
            return [el.SLM(self.size, phase=self.array(), fill_factor=self.fill_factor, center=self.center)]
        if self.kind == "dmd":
            return [el.DMD(None, DMD_SUPER_CELL, DMD_SITES, self.array(), preset="dlp6500", center=self.center)]
        if self.kind == "wire":
            return [el.Slit((INCH - self.size[0]) / 2, 2, (INCH + self.size[0]) / 2, self.center)]
        if self.kind == "iris":
            return [el.Aperture("circle" if self.is_round else "square", self.size, self.center)]
        return [(el.Annulus if self.kind == "block" else el.Slit)(self.size[0], center=self.center)]


@dataclass(frozen=True, eq=False)
class Table:
    """A laser, its parts, the distance before each part and before the camera, and the window if one is given."""

    family: str
    wavelength: float
    method: str
    waist: float
    center: tuple[float, float]
    parts: tuple[Part, ...] = ()
    distances: tuple[float, ...] = ()
    window: dict | None = None

    @property
    def profile(self):
        return "parabolic" if self.method == "fresnel" else "hyperbolic"

    def system(self):
        row = [el.Gaussian(self.waist, center=self.center)]
        for distance, part in zip(self.distances, self.parts, strict=False):
            row += [distance, *part.elements(self.profile)]
        row += [self.distances[-1], el.Detector(self.window)]
        return bench(self.wavelength, *row, method=self.method, tolerance=TOLERANCE)

    def node(self, index):
        """The name of a part's first node."""
        squares = sum(part.kind == "lens" and not part.is_round for part in self.parts[:index])
        return "end" if index == len(self.parts) else str(1 + index + squares)

    def guide(self):
        """The q, radius and centre of a Gaussian beam that roughly follows the light, to put the parts where it is."""
        q, center, tilt = -1j * np.pi * self.waist**2 / self.wavelength, np.array(self.center), np.zeros(2)
        for index, distance in enumerate(self.distances):
            q, center = q + distance, center + distance * tilt
            for part in self.parts[index : index + 1]:
                tilt = tilt + part.steering
                if part.focal_length:
                    q, tilt = 1 / (1 / q - 1 / part.focal_length), tilt - (center - part.center) / part.focal_length
                if part.kind in ("lens", "iris"):
                    q = 1 / (1 / q + 1j * self.wavelength / (np.pi * (0.7 * part.size[0]) ** 2))
        return q, (self.wavelength / np.pi / (1 / q).imag) ** 0.5, center

    def fresnel_number(self):
        """The greatest a²/λz of a step, where a is the mean reach of the light at its two ends."""
        _, radius, center = self.guide()
        sides = self.window["size"] if self.window else (6 * radius, 6 * radius)
        found = stations(self, (0, 1), np.hypot(*sides) / 2 + np.hypot(*center))
        reaches = np.array([station.reach + station.soft for station in found])
        return ((reaches[1:] + reaches[:-1]) ** 2 / (4 * self.wavelength * np.array(self.distances[1:]))).max()

    def __str__(self):
        words = [f"{self.family}, {self.method}, {self.wavelength * 1e9:.0f} nm, waist {self.waist * 1e3:g}"]
        for distance, part in zip(self.distances, self.parts, strict=False):
            power = f" f={part.focal_length * 1e3:g}" if part.focal_length else ""
            words.append(f"{distance * 1e3:g}, {part.kind} {part.size[0] * 1e3:.3g}{power}")
        window = "{:.3g} × {:.3g}".format(*1e3 * np.array(self.window["size"])) if self.window else "automatic"
        return ", ".join([*words, f"{self.distances[-1] * 1e3:g}, window {window} (mm)"])


@dataclass(frozen=True, eq=False)
class Change:
    """A new `waist`, or a new `size`, `pattern` or `distance` of the part at `index`; and a batch's odd place."""

    kind: str
    index: int
    after: Table
    odd_place: int

    def value(self, table):
        if self.kind in ("waist", "distance"):
            return table.waist if self.kind == "waist" else table.distances[self.index]
        return table.parts[self.index].array() if self.kind == "pattern" else table.parts[self.index].size[0]

    def batch(self, table):
        """The table's own value first, then values within 2 % of it, and the changed one at the odd place."""
        values = [self.value(table) * (1 - 0.0025 * member) for member in range(MEMBERS)]
        values[self.odd_place] = self.value(self.after)
        return torch.as_tensor(np.array(values))

    def assign(self, system, value):
        name = self.after.node(self.index)
        if self.kind == "waist":
            system["0"].waist = value, value
        elif self.kind == "distance":
            system[f"to_{name}"].distance = value
        else:
            arguments = {"iris": "size", "block": "inner", "slit": "width", "slm": "phase", "dmd": "pattern"}
            is_pair = self.after.parts[self.index].kind in ("iris", "block")
            setattr(system[name], arguments[self.after.parts[self.index].kind], (value, value) if is_pair else value)


def _one_of(random, items):
    return items[random.integers(len(items))]


def _pair(values):
    return float(values[0]), float(values[1])


def _patterned(random, part, counts, wavelength):
    """A device with a new pattern: for an SLM a grating, perhaps with more on top; for a DMD stripes or a patch."""
    if part.kind == "dmd":
        sites = [np.abs(centered(count, 1)) for count in counts]
        rows = [
            at < random.integers(3, 40) if random.random() < 0.5 else at // random.integers(1, 9) % 2 == 0
            for at in sites
        ]
        return replace(part, pattern=tuple(row.astype(float) for row in rows))
    kind, pitch = _one_of(random, ("flat", "blazed", "blazed", "lens", "cubic", "spots", "binary")), part.size[0]
    periods = random.uniform(8, 100, 2) * random.choice([-1, 1], 2) * pitch
    steering = wavelength / periods * [1, random.integers(2)] * (kind not in ("flat", "binary"))
    focal_length, cubic, rows = random.uniform(0.5, 3), random.uniform(5, 40), []
    for count, sine, period in zip(counts, steering, periods, strict=True):
        at = centered(count, pitch)
        more = {
            "lens": -np.pi * at**2 / (wavelength * focal_length),
            "cubic": cubic * (at / 4e-3) ** 3,
            "binary": np.pi * (at // abs(period) % 2),
            "spots": np.angle(np.exp(2j * np.pi * (np.outer(at, centered(5, 1e3)) + random.random(5))).sum(1)),
        }
        rows.append((2 * np.pi / wavelength * sine * at + more.get(kind, 0)) % (2 * np.pi))
    return replace(part, pattern=tuple(rows), steering=_pair(steering))


def _part(random, table):
    """The next part, sized for the beam that meets it."""
    _, radius, center = table.guide()
    is_round, is_centered = table.family != "separable", table.family == "round"
    kinds = ["lens"] * 4 + ["iris"] * 3 + ["block" if is_round else "wire"] + ["slit"] * (not is_centered)
    if not is_centered and radius > 4e-4 and not any(part.pattern for part in table.parts):
        kinds += ["slm", "slm", "slm", "dmd"]
    kind = _one_of(random, ["iris"] * 3 + kinds[-2:] if radius < 1e-4 else kinds)
    mounted = _pair(random.normal(0, 2e-4, 2) * (not is_centered))
    if kind == "lens":
        diameter = _one_of(random, (INCH / 2, INCH, INCH, 2 * INCH) if radius < 4e-3 else (INCH, 2 * INCH))
        return Part(kind, (diameter, diameter), mounted, is_round, 1e-3 * _one_of(random, FOCAL_LENGTHS[diameter]))
    if kind in ("slm", "dmd"):
        mirrors = DMD_SITES, InchOALQG.mirror_pitch, InchOALQG.fill_factor
        counts, pitch, fill_factor = _one_of(random, SLMS) if kind == "slm" else mirrors
        return _patterned(
            random, Part(kind, (pitch, pitch), mounted, fill_factor=fill_factor), counts, table.wavelength
        )
    size = radius * (random.uniform(1.2, 4.5) if kind == "iris" else random.uniform(0.3, 2))
    size = float(PINHOLES[np.abs(np.log(PINHOLES / size)).argmin()] if size < 8e-4 else round(min(size, 0.02), 4))
    aligned = _pair((center + radius * random.normal(0, 0.15, 2)) * (not is_centered))
    return Part(kind, (size, size), aligned, is_round and kind != "slit")


def _distance(random, table):
    """To the focus, by the last lens's focal length, or by some holes of the table."""
    q, kind = table.guide()[0], random.random()
    focal_length = table.parts[-1].focal_length if table.parts else None
    if -1 < q.real < -0.015 and kind < 0.5:
        return round(float(-q.real), 5)
    if focal_length and focal_length > 0 and kind < 0.65:
        return focal_length
    return 0.025 * int(_one_of(random, (1, 2, 3, 4, 4, 6, 8, 8, 10, 12, 16, 20, 30)))


def _window(random, table):
    """None, a whole sensor, or a region of it about the beam."""
    (_, radius, center), kind, (pixels, pitch) = table.guide(), random.integers(3), _one_of(random, CAMERAS)
    if kind == 0:
        return None
    if kind == 2:
        side = 2 ** np.ceil(np.log2(max(radius * random.uniform(3, 12) / pitch, 32)))
        pixels = np.minimum(pixels, side)
    sides = np.array(pixels) * pitch
    return {"size": _pair(sides), "center": _pair(center + sides * random.uniform(-0.1, 0.1, 2))}


def _change(random, table):
    stops = [index for index, part in enumerate(table.parts) if part.kind in ("iris", "block", "slit")]
    devices = [index for index, part in enumerate(table.parts) if part.pattern]
    kind = _one_of(random, ["waist", "distance"] + ["size"] * bool(stops) + ["pattern"] * 3 * bool(devices))
    factor, index = float(random.uniform(2, 3) ** random.choice([-1, 1])), 0
    parts, distances = list(table.parts), list(table.distances)
    if kind == "waist":
        waist = table.waist * factor if 3e-4 <= table.waist * factor <= 5e-3 else table.waist / factor
        table = replace(table, waist=waist)
    elif kind == "distance":
        index = int(random.integers(1, len(distances)))
        distances[index] *= factor**0.5
    elif kind == "size":
        index = _one_of(random, stops)
        parts[index] = replace(parts[index], size=_pair(factor * np.array(parts[index].size)))
    else:
        index = devices[0]
        parts[index] = _patterned(random, parts[index], [len(row) for row in parts[index].pattern], table.wavelength)
    after = replace(table, parts=tuple(parts), distances=tuple(distances))
    return Change(kind, index, after, _one_of(random, ODD_PLACES))


def drawn(seed):
    """A seed's table and its change. A table is drawn again if its beam outgrows the parts, or if it has no truth."""
    random, family = np.random.default_rng([seed, 1]), FAMILIES[seed % len(FAMILIES)]
    count = random.integers(1, 5 if family == "general" else 7)
    is_paraxial = family == "separable" or (family == "round" and random.random() < 0.25)
    while True:
        waist = round(float(3e-4 * (5 / 0.3) ** random.random()), 5)
        center = _pair(random.normal(0, 1e-4, 2) * (family != "round"))
        table = Table(family, float(_one_of(random, WAVELENGTHS)), "fresnel" if is_paraxial else "auto", waist, center)
        radii = []
        for index in range(count + 1):
            table = replace(table, distances=(*table.distances, _distance(random, table)))
            radii.append(table.guide()[1] + np.abs(table.guide()[2]).max())
            if index < count:
                table = replace(table, parts=(*table.parts, _part(random, table)))
        table = replace(table, window=_window(random, table))
        change = _change(random, table)
        if max(radii) < 0.012 and (family != "general" or all(map(_is_small, (table, change.after)))):
            return table, change


def _is_small(table):
    """Whether a plane of samples can hold it. A block needs samples across it as well."""
    try:
        has_speck = any(part.kind == "block" and part.size[0] < 5e-4 for part in table.parts)
        return not has_speck and table.fresnel_number() <= MOST_FRESNEL_NUMBER
    except MemoryError:
        return False
