"""The continuous OALQG in plain NumPy, which shares no code with the package.

A sum over samples of mask × light × kernel is the integral, if the mask's spectrum is right over the band of
light × kernel and is zero where that band repeats. So each mask is drawn from its closed-form spectrum, rolled off
between the two, and each step is a convolution by the sampled Rayleigh-Sommerfeld kernel.
"""

import numpy as np
import scipy.fft
import scipy.special

WAVELENGTH, FOCAL_LENGTH, CELL, SITE = 500e-9, 5e-3, 500e-9, 75e-6
STOP_RADIUS = FOCAL_LENGTH * np.tan(np.arcsin(0.1))
LIT_SITES = (np.add.outer(np.arange(7), np.arange(7)) % 2 == 0).astype(float)

SAMPLES, PITCH = 2304, 500e-9
AXIS = (np.arange(SAMPLES) - (SAMPLES - 1) / 2) * PITCH
FREQUENCIES = scipy.fft.fftfreq(SAMPLES, PITCH)
ROLL_OFF = scipy.special.erfc((np.abs(FREQUENCIES) - 0.82e6) / 0.04e6) / 2  # the widest band is ±0.61 per µm

# All the sites, on every fifth of the truth's samples.
VIEW = {"samples": 210, "pitch": 5 * PITCH}


def at_the_atoms(phase):
    """The field on `VIEW`, [y, x], for 1 W and the checkerboard, given the phases of the metasurface's cells."""
    squared = np.add.outer(AXIS**2, AXIS**2)
    lens = _disc(STOP_RADIUS) * np.exp(
        -2j * np.pi / WAVELENGTH * squared / (FOCAL_LENGTH + np.sqrt(FOCAL_LENGTH**2 + squared))
    )
    short, long = _transfer(FOCAL_LENGTH), _transfer(2 * FOCAL_LENGTH)
    light = _pixels(np.exp(1j * phase), CELL) / (len(phase) * CELL)
    for transfer, mask in ((short, lens), (short, _pixels(LIT_SITES, SITE)), (short, lens), (long, lens), (short, 1)):
        light = _convolved(light, transfer) * mask
    first = (SAMPLES - 1 - 5 * (VIEW["samples"] - 1)) // 2
    return light[first : SAMPLES - first : 5, first : SAMPLES - first : 5].copy()


def _convolved(light, transfer):
    """One axis at a time, so that no transform is spent on the padding alone."""
    spectrum = scipy.fft.fft(scipy.fft.fft(light, 2 * SAMPLES, 0, workers=-1), 2 * SAMPLES, 1, workers=-1)
    spectrum *= transfer
    rows = scipy.fft.ifft(spectrum, axis=1, overwrite_x=True, workers=-1)[:, :SAMPLES]
    return scipy.fft.ifft(rows, axis=0, overwrite_x=True, workers=-1)[:SAMPLES]


def _drawn(spectrum, axis):
    """Go from a spectrum to the samples, along one axis of two."""
    weights = ROLL_OFF * np.exp(2j * np.pi * FREQUENCIES * AXIS[0]) / PITCH
    return scipy.fft.ifft(spectrum * np.expand_dims(weights, 1 - axis), axis=axis)


def _disc(radius):
    turn = np.maximum(2 * np.pi * radius * np.hypot.outer(FREQUENCIES, FREQUENCIES), 1e-30)
    return _drawn(_drawn(2 * np.pi * radius**2 * scipy.special.j1(turn) / turn, 0), 1).real


def _pixels(values, side):
    centers = (np.arange(len(values)) - (len(values) - 1) / 2) * side
    spectra = side * np.sinc(side * FREQUENCIES)[:, None] * np.exp(-2j * np.pi * np.outer(FREQUENCIES, centers))
    each = _drawn(spectra, 0).real
    return each @ values @ each.T


def _transfer(z):
    """The DFT of the kernel on twice the samples. The kernel is even, so that is a cosine transform of a quarter."""
    k, offsets = 2 * np.pi / WAVELENGTH, np.arange(SAMPLES + 1) * PITCH
    path = np.sqrt(np.add.outer(offsets**2, offsets**2) + z**2)
    kernel = z / (2 * np.pi * path**2) * (1 / path - 1j * k) * np.exp(1j * k * path) * PITCH**2
    return np.pad(scipy.fft.dctn(kernel, 1), (0, SAMPLES - 1), "reflect")
