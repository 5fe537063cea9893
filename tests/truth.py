"""Exact fields and plain sums, in NumPy, that share no code with the package."""

import numpy as np
import pytest
import scipy.special
import torch

import optisys as osy


def approx(expected, rel=None, abs=0):
    """pytest's, without its absolute 1e-12, under which all SI areas are equal."""
    expected = array(expected) if isinstance(expected, torch.Tensor) else expected
    return pytest.approx(expected, rel=1e-6 if rel is None and not abs else rel, abs=abs)  # noqa: TID251


def array(values):
    values = getattr(values, "data", values) if isinstance(values, osy.Field) else values
    return values.detach().numpy() if isinstance(values, torch.Tensor) else np.asarray(values)


def error(found, expected):
    """The relative L2 error, in the complex field and with the absolute phase."""
    found, expected = array(found), array(expected)
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def snr(found, expected):
    """The paper's signal-to-noise ratio in dB, which allows one complex factor."""
    found, expected = array(found), array(expected)
    factor = np.vdot(expected, found) / np.vdot(expected, expected)
    return 20 * np.log10(np.linalg.norm(found) / np.linalg.norm(found - factor * expected))


def mesh(grid):
    return grid.x.numpy()[None, :], grid.y.numpy()[:, None]


def carrier(z, wavelength):
    return np.exp(2j * np.pi * np.fmod(z, wavelength) / wavelength)


def random_field(grid, wavelength=500e-9, batch=(), seed=0):
    generator = np.random.default_rng(seed)
    shape = (*batch, *grid.shape)
    return osy.Field(generator.normal(size=shape) + 1j * generator.normal(size=shape), grid, wavelength)


def beam(grid, z, wavelength, waist, center=(0.0, 0.0), sines=(0.0, 0.0), flat=False):
    """A point source at a complex position: an exact Helmholtz beam.

    Its waist lies at z = 0. With `flat` it is a line source, which does not vary along y.
    """
    k = 2 * np.pi / wavelength
    b = k * waist**2 / 2
    x, y = mesh(grid)
    x, y = x - center[0], (0 * y if flat else y - center[1])
    cosine = np.sqrt(1 - sines[0] ** 2 - sines[1] ** 2)
    depth = abs(z)
    sign = -1 if z < 0 else 1
    sx, sy = sign * sines[0], sign * sines[1]
    # R² = (r - i·b·n)², written about the beam's own axis so that nothing cancels.
    along = x * sx + y * sy + depth * cosine
    across = (x - along * sx) ** 2 + (y - along * sy) ** 2 + (depth * (sx**2 + sy**2) - (x * sx + y * sy) * cosine) ** 2
    q = along - 1j * b
    path = q * np.sqrt(1 + across / q**2)
    lag = x * sx + y * sy - depth * (sx**2 + sy**2) / (1 + cosine)
    wave = carrier(depth, wavelength) * np.exp(1j * k * (lag + across / (path + q)))
    values = wave * _hankel_envelope(k * path) / _hankel_envelope(-1j * k * b) if flat else wave * (-1j * b) / path
    return values.conj() if z < 0 else values


def _hankel_envelope(argument):
    is_large = abs(argument) > 1e6
    series = np.sqrt(2 / (np.pi * argument)) * np.exp(-0.25j * np.pi) * (1 - 0.125j / argument)
    return np.where(is_large, series, scipy.special.hankel1e(0, np.where(is_large, 1, argument)))


def beam_field(grid, wavelength, waist, **options):
    return osy.Field(beam(grid, 0.0, wavelength, waist, **options), grid, wavelength)


def kernel(x, y, z, wavelength):
    """The Rayleigh-Sommerfeld kernel, per area."""
    k, path = 2 * np.pi / wavelength, np.sqrt(x**2 + y**2 + z**2)
    wave = carrier(abs(z), wavelength) * np.exp(1j * k * (x**2 + y**2) / (path + abs(z)))
    values = abs(z) / (2 * np.pi * path**2) * (1 / path - 1j * k) * wave
    return values.conj() if z < 0 else values


def point_sum(field, z, window):
    """The Rayleigh-Sommerfeld sum, term by term."""
    (x, y), data, wavelength = mesh(field.grid), array(field), float(field.wavelength / field.index)
    rows = [[(data * kernel(u - x, v - y, z, wavelength)).sum() for u in window.x.numpy()] for v in window.y.numpy()]
    return np.array(rows) * field.grid.pitch[0] * field.grid.pitch[1]


def scrambled_norm(field, z, window):
    """The norm that the window would have if the source's phases were random: what a dark window is held to.

    Far off the light has spread by the kernel; close by it is even over the source.
    """
    source, wavelength, norm = field.grid, float(field.wavelength / field.index), np.linalg.norm(array(field))
    x, y = (part - middle for part, middle in zip(mesh(window), source.center, strict=True))
    even = norm * np.sqrt(np.prod(window.shape) / np.prod(source.shape))
    for size, width, count in zip(source.size, window.size, source.samples, strict=True):
        even *= np.sqrt(min(size / width, 1)) if count > 1 else 1
    if abs(z) < min(source.pitch) ** 2 / wavelength:  # each sample is still its own sinc, whose tails reach outside
        tails = [
            (np.sinc(np.subtract.outer(new.numpy(), old.numpy()) / pitch) ** 2).sum() / len(old)
            if len(old) > 1
            else len(new)
            for new, old, pitch in zip((window.x, window.y), (source.x, source.y), source.pitch, strict=True)
        ]
        return norm * np.sqrt(np.prod(tails))
    if source.samples[1] == 1:
        spread = abs(z) / np.sqrt(wavelength) / np.hypot(x + 0 * y, z) ** 1.5 * source.pitch[0]
    else:
        spread = np.abs(kernel(x, y, z, wavelength)) * np.prod(source.pitch)
    return min(even, norm * np.linalg.norm(spread))


def band_limited_sum(field, z, window, nodes=400):
    """The integral over the Nyquist square of spectrum times transfer function, by quadrature. No wave may graze."""
    wavelength, (points, weights) = float(field.wavelength), np.polynomial.legendre.leggauss(nodes)
    fx, fy = (points / (2 * pitch) for pitch in field.grid.pitch)
    (x, y), (u, v) = ((grid.x.numpy(), grid.y.numpy()) for grid in (field.grid, window))
    spectrum = np.exp(-2j * np.pi * np.outer(fy, y)) @ array(field) @ np.exp(-2j * np.pi * np.outer(x, fx))
    spectrum *= (
        np.exp(2j * np.pi * z * np.sqrt(wavelength**-2 - fx**2 - fy[:, None] ** 2)) * np.outer(weights, weights) / 4
    )
    return np.exp(2j * np.pi * np.outer(v, fy)) @ spectrum @ np.exp(2j * np.pi * np.outer(fx, u))


def dipole_beam(grid, z, wavelength, waist, moment=(1, 0, 0), sines=(0.0, 0.0)):
    """E and Z·H of a dipole at a complex position, each [3, y, x]: an exact Maxwell beam."""
    k = 2 * np.pi / wavelength
    b, axis = k * waist**2 / 2, np.array([*sines, np.sqrt(1 - sines[0] ** 2 - sines[1] ** 2)])
    offset = np.stack(np.broadcast_arrays(*mesh(grid), z)) - 1j * b * axis[:, None, None]
    along = np.tensordot(axis, offset, 1)
    path = along * np.sqrt((offset**2).sum(0) / along**2)
    direction, moment = offset / path, np.array(moment)[:, None, None] + 0 * offset
    wave, near = beam(grid, z, wavelength, waist, sines=sines), 1 / (k * path)
    projected = direction * (direction * moment).sum(0)
    e = wave * (moment - projected + (3 * projected - moment) * (near**2 - 1j * near))
    return e, wave * np.cross(direction, moment, axis=0) * (1 + 1j * near)


def slope_by_differences(function, value, step):
    """The derivative of a real function, by a central difference of fourth order."""
    with torch.no_grad():
        samples = [float(function(value + count * step)) for count in (-2, -1, 1, 2)]
    return np.dot(samples, [1, -8, 8, -1]) / (12 * step)


def slope_by_autograd(function, value):
    variable = torch.tensor(value, dtype=torch.float64, requires_grad=True)
    return float(torch.autograd.grad(function(variable), variable)[0])


def probe(field):
    """A real number that depends on the phase and amplitude of every sample."""
    data = field.data if isinstance(field, osy.Field) else torch.cat([field.e, field.h], -3)
    ramp = torch.linspace(0, 1, data.shape[-1] * data.shape[-2], dtype=torch.float64).view(data.shape[-2:])
    return (data * torch.exp(2j * ramp + 1j * torch.linspace(0, 3, data.shape[-1]))).real.sum()


def chain(*elements, grid, wavelength=500e-9, **settings):
    """A system of elements in one plane, named 0, 1, ..."""
    system = osy.System(wavelength, grid, **settings)
    for number, element in enumerate(elements):
        system.add(str(number), element)
        if number:
            system.connect(str(number - 1), str(number))
    return system


def light_of(*elements, **settings):
    """The light behind elements in one plane."""
    return chain(*elements, **settings)()[str(len(elements) - 1)]


def metrics_of(*elements, **settings):
    return chain(*elements, **settings)().metrics[str(len(elements) - 1)]


coarse = pytest.mark.filterwarnings("ignore:.*Leave the grids out:optisys.SamplingWarning")
"""For a test that takes a few samples as its model on purpose."""
