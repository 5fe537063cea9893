"""Benches whose errors are hidden from the model, by sums in NumPy that share no code with the package."""

import math

import numpy as np

import optisys as osy
from optisys import elements as el

PHOTON = 6.62607015e-34 * 299792458  # h·c
WAVELENGTH, FOCUS, RADIUS, PIXEL = 633e-9, 0.3, 3e-3, 10e-6
TERMS = range(2, 22)
DEFOCI = -12e-3, 0.0, 12e-3
READ_NOISE = 3.0


def noll(index, x, y):
    """Zernike's polynomial of unit RMS, by the textbook's sum."""
    n = int((math.sqrt(8 * index - 7) - 1) / 2)
    m = n % 2 + 2 * ((index - n * (n + 1) // 2 - n % 2) // 2)
    r, angle, factorial = np.hypot(x, y), np.arctan2(y, x), math.factorial
    radial = sum(
        (-1) ** k * factorial(n - k) / (factorial(k) * factorial((n + m) // 2 - k) * factorial((n - m) // 2 - k))
        * r ** (n - 2 * k)
        for k in range((n - m) // 2 + 1)
    )  # fmt: skip
    return (
        math.sqrt((n + 1) * (2 if m else 1))
        * radial
        * (1 if not m else np.sin(m * angle) if index % 2 else np.cos(m * angle))
    )


def hidden(seed, rms=1.0):
    """The values of a bench's variables."""
    rng = np.random.default_rng(seed)
    terms = rng.normal(size=len(TERMS))
    values = {f"optics.coefficients.{j}": c for j, c in zip(TERMS, rms * terms / np.linalg.norm(terms), strict=True)}
    return values | {"laser.waist": rng.uniform(2.2e-3, 2.9e-3), "laser.center": rng.normal(0, 2e-4, 2)}


def focal_frame(values, defocus, pixels=128, power=1e-9, nodes=160):
    """The mean electrons in 1 ms behind a clipped Gaussian beam and a lens: Fresnel's integral on Gauss's nodes."""
    roots, weights = np.polynomial.legendre.leggauss(nodes)
    angles = roots * np.pi / 2
    x, halves = RADIUS * np.sin(angles)[:, None], RADIUS * np.cos(angles)[:, None]
    y, areas = halves * roots, np.pi / 2 * halves**2 * weights[:, None] * weights
    (left, bottom), waist, z = values["laser.center"], values["laser.waist"], FOCUS + defocus
    beam = math.sqrt(2 * power / np.pi) / waist * np.exp(-((x - left) ** 2 + (y - bottom) ** 2) / waist**2)
    phase = sum(values[f"optics.coefficients.{j}"] * noll(j, x / RADIUS, y / RADIUS) for j in TERMS)
    sources = areas * beam * np.exp(1j * (phase + np.pi / WAVELENGTH * (x**2 + y**2) * (1 / z - 1 / FOCUS)))
    within, shares = np.polynomial.legendre.leggauss(3)
    points = ((np.arange(pixels)[:, None] - (pixels - 1) / 2 + within / 2) * PIXEL).ravel()
    rate = -2j * np.pi / (WAVELENGTH * z)
    columns = np.stack([row @ np.exp(rate * line[:, None] * points) for row, line in zip(sources, y, strict=True)])
    irradiance = abs(columns.T @ np.exp(rate * x * points) / (WAVELENGTH * z)) ** 2
    powers = np.einsum("yaxb,a,b->yx", irradiance.reshape(pixels, 3, pixels, 3), shares, shares) * PIXEL**2 / 4
    return powers * 1e-3 * WAVELENGTH / PHOTON


def noisy(mean, rng):
    return rng.poisson(mean) + rng.normal(0, READ_NOISE, mean.shape)


def focal_model(pixels=128, **camera):
    """That bench as drawn, with no grids."""
    system = osy.System(WAVELENGTH).add("laser", el.Gaussian("2.5 mm", power="1 nW"))
    system.add("optics", el.Zernike(dict.fromkeys(TERMS, 0.0), RADIUS)).add(
        "lens", el.ThinLens(FOCUS, profile="parabolic")
    )
    system.add("camera", el.Camera(PIXEL, pixels, **{"exposure": "1 ms", "read_noise": READ_NOISE} | camera))
    return (
        system.connect("laser", "optics")
        .connect("optics", "lens")
        .connect("lens", "camera", FOCUS, "fresnel", name="gap")
    )


def focal_frames(images):
    pairs = zip(images, DEFOCI, strict=True)
    return [{"detector": "camera", "values": image, "overrides": {"gap.distance": FOCUS + z}} for image, z in pairs]


def misses(fit, truth):
    """Each entry's distance from the truth, in its error bars."""
    return np.concatenate(
        [np.ravel((np.asarray(fit.values[name]) - truth[name]) / np.asarray(fit.errors[name])) for name in fit.values]
    )


class Tweezers:
    """An SLM behind a decentred beam, aberrations, and a Fourier lens. `model` knows of neither fault."""

    cells, pitch, focus, sites, spacing, disc, offset, pixels, pixel = (
        192,
        20e-6,
        0.1,
        6,
        80e-6,
        15e-6,
        3.5e-4,
        64,
        8e-6,
    )
    radius, terms, rms = cells * pitch / 2, range(4, 12), 1.5

    def __init__(self, seed=0):
        rng = np.random.default_rng(seed)
        terms = rng.normal(size=len(self.terms))
        terms *= self.rms / np.linalg.norm(terms)
        self.values = {f"optics.coefficients.{j}": c for j, c in zip(self.terms, terms, strict=True)}
        self.values["laser.center"] = left, bottom = np.array([2.5e-4, -1.5e-4])
        within, shares = np.polynomial.legendre.leggauss(3)
        self.x = x = ((np.arange(self.cells)[:, None] - (self.cells - 1) / 2 + within / 2) * self.pitch).ravel()
        widths, y, waist = np.tile(shares, self.cells) * self.pitch / 2, x[:, None], 7e-4
        beam = math.sqrt(2e-9 / np.pi) / waist * np.exp(-((x - left) ** 2 + (y - bottom) ** 2) / waist**2)
        phase = sum(c * noll(j, x / self.radius, y / self.radius) for j, c in zip(self.terms, terms, strict=True))
        self.sources = beam * np.exp(1j * phase) * (np.hypot(x, y) < self.radius) * widths * widths[:, None]

    def irradiance(self, phase, x, y):
        sources = self.sources * np.kron(np.exp(1j * np.asarray(phase)), np.ones((3, 3)))
        across, up = (np.exp(-2j * np.pi * np.outer(self.x, at) / (WAVELENGTH * self.focus)) for at in (x, y))
        return abs(up.T @ sources @ across / (WAVELENGTH * self.focus)) ** 2

    def site_powers(self, phase):
        """[y, x], by Gauss's nodes along each disc's radius, and even ones round it."""
        centres = (np.arange(self.sites) - (self.sites - 1) / 2) * self.spacing
        roots, weights = np.polynomial.legendre.leggauss(4)
        turns = np.exp(2j * np.pi * np.arange(8) / 8)
        points = (self.disc * np.sqrt((roots[:, None] + 1) / 2) * turns).ravel()
        found = self.irradiance(
            phase,
            *(
                (at[:, None] + part).ravel()
                for at, part in ((centres + self.offset, points.real), (centres, points.imag))
            ),
        )
        shares = np.repeat(weights, 8) * np.pi * self.disc**2 / 16
        return np.einsum("ypxp,p->yx", found.reshape(self.sites, -1, self.sites, len(points)), shares)

    def frame(self, defocus, rng):
        """One spot, which the SLM steers to the array's middle and defocuses by so many radians RMS."""
        x = (np.arange(self.cells) - (self.cells - 1) / 2) * self.pitch
        tilt = 2 * np.pi * self.offset * x / (WAVELENGTH * self.focus)
        phase = tilt + defocus * noll(4, x / self.radius, x[:, None] / self.radius)
        within = np.polynomial.legendre.leggauss(2)[0]
        points = ((np.arange(self.pixels)[:, None] - (self.pixels - 1) / 2 + within / 2) * self.pixel).ravel()
        found = self.irradiance(phase, points + self.offset, points).reshape(self.pixels, 2, self.pixels, 2)
        electrons = found.mean((1, 3)) * self.pixel**2 * 1e-3 * WAVELENGTH / PHOTON
        return {"detector": "camera", "values": noisy(electrons, rng), "overrides": {"slm.phase": phase}}

    def model(self):
        system = osy.System(WAVELENGTH).add("laser", el.Gaussian(7e-4, power="1 nW"))
        system.add("slm", el.SLM(self.pitch, self.cells, phase={"wgs": {"through": "traps"}}))
        system.add("optics", el.Zernike(dict.fromkeys(self.terms, 0.0), self.radius))
        system.add("traps", el.SiteArray(self.sites, self.spacing, self.disc, center=(self.offset, 0)))
        system.add("camera", el.Camera(self.pixel, self.pixels, "1 ms", read_noise=READ_NOISE, center=(self.offset, 0)))
        for detector in ("traps", "camera"):
            system.connect("optics", detector, self.focus, "fraunhofer", focal_length=self.focus)
        return system.connect("laser", "slm").connect("slm", "optics")


def uniformity(powers):
    return 2 * powers.min() / (powers.max() + powers.min())
