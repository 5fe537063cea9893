"""The benches in POPPY, HCIPy, LightPipes and TorchOptics, on grids tuned by hand; and Barnett's method, by FINUFFT.

Each function sets a bench up and returns its run, which gives the last plane's field and the axis of its samples.
Every edge is weighted by area. A paraxial library gets parabolic lenses, which are the perfect ones for its steps.
"""

from functools import cache

import numpy as np
import oalqg_truth as oalqg
import torch

import no_grid_truths as b
from no_grid_truths import GREEN, RED, centered, chirp, disc, pixels, squares, star, vortex

F = oalqg.FOCAL_LENGTH


def oalqg_lens(axis):
    return disc(axis, 2 * oalqg.STOP_RADIUS) * np.exp(-2j * np.pi / GREEN * (np.sqrt(squares(axis) + F**2) - F))


def oalqg_steps(lens, dmd):
    """Each distance, with what stands at its end."""
    return (F, lens), (F, dmd), (F, lens), (2 * F, lens), (F, None)


def lit_iris(axis):
    return disc(axis, b.IRIS) * np.exp(-squares(axis) / b.RELAY.waist**2)


def fft_axis(samples, pitch):
    return (np.arange(samples) - samples // 2) * pitch


def poppy_train(radius, wavelength, across, padding, source, steps):
    """POPPY's Fresnel steps, which follow a pilot beam. A step is (distance, focal length, mask of an axis)."""
    import astropy.units as u
    import poppy

    drawn = cache(lambda mask, pitch: mask(fft_axis(across * padding, pitch)))

    def run():
        wave = poppy.FresnelWavefront(radius * u.m, wavelength=wavelength * u.m, npix=across, oversample=padding)
        wave.wavefront[:] = drawn(source, wave.pixelscale.to_value(u.m / u.pix))
        for distance, focal_length, mask in steps:
            if distance:
                wave.propagate_fresnel(distance * u.m)
            if focal_length:
                wave *= poppy.QuadraticLens(focal_length * u.m)
            if mask:
                wave.wavefront *= drawn(mask, wave.pixelscale.to_value(u.m / u.pix))
        return wave.wavefront, fft_axis(across * padding, wave.pixelscale.to_value(u.m / u.pix))

    return run


def poppy_oalqg(phase, across, padding):
    lens = F, lambda axis: disc(axis, 2 * oalqg.STOP_RADIUS)
    dmd = None, lambda axis: pixels(axis, oalqg.LIT_SITES, oalqg.SITE)
    steps = [(distance, *(part or (None, None))) for distance, part in oalqg_steps(lens, dmd)]
    radius = len(phase) * oalqg.CELL / 2
    run = poppy_train(radius, GREEN, across, padding, lambda x: pixels(x, np.exp(1j * phase), oalqg.CELL), steps)

    def upright():  # POPPY goes to and from a focus by inverse FFTs, so three such steps turn its axes round
        data, axis = run()
        return data, -axis

    return upright


def poppy_expander(across, padding):
    steps = (0, b.OBJECTIVE, None), (b.OBJECTIVE, None, lambda axis: disc(axis, b.PINHOLE))
    steps += (b.COLLIMATOR, b.COLLIMATOR, None), (b.COLLIMATOR, None, None)
    return poppy_train(b.WAIST, RED, across, padding, lambda axis: np.exp(-squares(axis) / b.WAIST**2), steps)


def poppy_hubble(across, padding):
    steps = (0, b.PRIMARY, None), (b.TO_SECONDARY, b.SECONDARY, None), (b.TO_FOCUS, None, None)
    return poppy_train(b.MIRROR / 2, GREEN, across, padding, lambda axis: disc(axis, b.MIRROR), steps)


def poppy_relay(across, padding):
    lens = b.RELAY_FOCUS, lambda axis: disc(axis, b.INCH)
    steps = (b.RELAY_FOCUS, *lens), (2 * b.RELAY_FOCUS, *lens), (b.RELAY_FOCUS, None, None)
    return poppy_train(b.IRIS / 2, RED, across, padding, lit_iris, steps)


def poppy_vortex(across, padding):
    """POPPY's matrix transforms, over the pupil's whole band. Odd counts put a dark sample on the vortex."""
    from poppy.matrixDFT import matrix_dft, matrix_idft

    axis, samples = centered(across, b.PUPIL / across), across * padding
    pupil, mask, stop = star(axis), vortex(centered(samples, 1.0)), disc(axis, b.LYOT)

    def run():
        focus = matrix_dft(pupil, across, samples, centering="SYMMETRIC") * mask
        return matrix_idft(focus, across, across, centering="SYMMETRIC") * stop, axis

    return run


def hcipy_train(source, wavelength, grid, elements, axis):
    import hcipy

    parts = [hcipy.Apodizer(part.ravel()) if isinstance(part, np.ndarray) else part for part in elements]
    system, light = hcipy.OpticalSystem(parts), hcipy.Field(source.ravel() + 0j, grid)
    return lambda: (np.asarray(system(hcipy.Wavefront(light, wavelength)).electric_field.shaped), axis)


def hcipy_plane(samples, pitch):
    import hcipy

    return hcipy.make_pupil_grid(samples, samples * pitch), centered(samples, pitch)


def hcipy_oalqg(phase, samples, pitch):
    from hcipy import AngularSpectrumPropagator

    grid, axis = hcipy_plane(samples, pitch)
    space = {z: AngularSpectrumPropagator(grid, z, num_oversampling=1) for z in (F, 2 * F)}
    steps = oalqg_steps(oalqg_lens(axis), pixels(axis, oalqg.LIT_SITES, oalqg.SITE))
    elements = [part for z, mask in steps for part in (space[z], mask) if part is not None]
    return hcipy_train(pixels(axis, np.exp(1j * phase), oalqg.CELL), GREEN, grid, elements, axis)


def hcipy_expander(samples):
    from hcipy import FraunhoferPropagator

    (laser, x), (focus, inside) = hcipy_plane(48, 8 * b.WAIST / 48), hcipy_plane(samples, 1.05 * b.PINHOLE / samples)
    screen, axis = hcipy_plane(**b.VIEWS["beam_expander"])
    pinhole = disc(inside, b.PINHOLE) * chirp(inside, b.OBJECTIVE, RED)  # the laser is at the lens, not its focus
    steps = FraunhoferPropagator(laser, focus, b.OBJECTIVE), pinhole, FraunhoferPropagator(focus, screen, b.COLLIMATOR)
    return hcipy_train(np.exp(-squares(x) / b.WAIST**2), RED, laser, steps, axis)


def hcipy_hubble(samples):
    from hcipy import FraunhoferPropagator

    (pupil, x), (focus, axis) = hcipy_plane(samples, 1.02 * b.MIRROR / samples), hcipy_plane(**b.VIEWS["hubble"])
    (defocus, length), (_, curvature) = b.hubble_matrix()
    steps = FraunhoferPropagator(pupil, focus, length), chirp(axis, length / curvature, GREEN)
    return hcipy_train(disc(x, b.MIRROR) * chirp(x, length / defocus, GREEN), GREEN, pupil, steps, axis)


def hcipy_relay(samples):
    from hcipy import AngularSpectrumPropagator

    (grid, axis), f = hcipy_plane(samples, 1.05 * b.INCH / samples), b.RELAY_FOCUS
    near, far = (AngularSpectrumPropagator(grid, z, num_oversampling=1) for z in (f, 2 * f))
    lens = disc(axis, b.INCH) * np.exp(-2j * np.pi / RED * (np.sqrt(squares(axis) + f**2) - f))
    return hcipy_train(lit_iris(axis), RED, grid, [near, lens, far, lens, near], axis)


def hcipy_vortex(samples):
    from hcipy import VortexCoronagraph

    grid, axis = hcipy_plane(samples, 1.1 * b.PUPIL / samples)
    return hcipy_train(star(axis), GREEN, grid, [VortexCoronagraph(grid, b.CHARGE), disc(axis, b.LYOT)], axis)


def pipes_begin(source, size, wavelength):
    import LightPipes as lp

    field = lp.Begin(size, wavelength, len(source))
    field.field = source + 0j
    field._IsGauss = False
    return field


def pipes_zoom(field, distance, size):
    """A step in spherical coordinates, onto a window of this size."""
    import LightPipes as lp

    radius = distance / (1 - size / field.siz)
    return lp.Convert(lp.LensForvard(lp.Lens(field, -radius), radius, distance))


def pipes_oalqg(phase, samples, pitch):
    import LightPipes as lp

    axis = fft_axis(samples, pitch)
    start = pipes_begin(pixels(axis, np.exp(1j * phase), oalqg.CELL), samples * pitch, GREEN)
    lens = disc(axis, 2 * oalqg.STOP_RADIUS) * chirp(axis, -F, GREEN)
    steps = oalqg_steps(lens, pixels(axis, oalqg.LIT_SITES, oalqg.SITE))

    def run():
        field = start
        for distance, mask in steps:
            field = lp.Forvard(field, distance)
            field.field *= 1 if mask is None else mask
        return field.field, axis

    return run


def pipes_expander(samples, at_pinhole):
    import LightPipes as lp

    size = RED * b.OBJECTIVE * samples / at_pinhole / 2
    start = pipes_begin(np.exp(-squares(fft_axis(samples, size / samples)) / b.WAIST**2), size, RED)
    pinhole = disc(fft_axis(samples, at_pinhole / samples), b.PINHOLE)

    def run():
        field = pipes_zoom(lp.Lens(start, b.OBJECTIVE), b.OBJECTIVE, at_pinhole)
        field = pipes_zoom(lp.MultIntensity(field, pinhole**2), b.COLLIMATOR, RED * b.COLLIMATOR / field.dx)
        field = lp.Forvard(lp.Lens(field, b.COLLIMATOR), b.COLLIMATOR)
        return field.field, field.xvalues

    return run


def pipes_hubble(across, padding):
    import LightPipes as lp

    size, pitch = padding * b.MIRROR, b.MIRROR / across
    start = pipes_begin(disc(fft_axis(across * padding, pitch), b.MIRROR), size, GREEN)

    def run():
        field = pipes_zoom(lp.Lens(start, b.PRIMARY), b.TO_SECONDARY, size * (1 - b.TO_SECONDARY / b.PRIMARY))
        field = pipes_zoom(lp.Lens(field, b.SECONDARY), b.TO_FOCUS, GREEN * b.TO_FOCUS / field.dx)
        return field.field, field.xvalues

    return run


def pipes_relay(samples):
    import LightPipes as lp

    axis, f = fft_axis(samples, 1.05 * b.INCH / samples), b.RELAY_FOCUS
    start, lens = pipes_begin(lit_iris(axis), 1.05 * b.INCH, RED), disc(axis, b.INCH) * chirp(axis, -f, RED)

    def run():
        field = start
        for distance, mask in ((f, lens), (2 * f, lens), (f, 1)):
            field = lp.Forvard(field, distance)
            field.field *= mask
        return field.field, axis

    return run


def pipes_vortex(across, padding):
    import LightPipes as lp

    axis = fft_axis(across * padding, b.PUPIL / across)
    start, mask, stop = pipes_begin(star(axis), padding * b.PUPIL, GREEN), vortex(axis), disc(axis, b.LYOT)

    def run():
        focus = lp.PipFFT(start, 1)
        focus.field *= mask
        return lp.PipFFT(focus, -1).field * stop, axis

    return run


def torch_train(source, pitch, steps, method):
    """TorchOptics' direct integration. A step is (distance, mask), and its window is its mask's."""
    from torchoptics import Field

    source, steps = torch.from_numpy(source), [(z, torch.from_numpy(mask)) for z, mask in steps]

    def run():
        field = Field(source, GREEN, spacing=pitch)
        for distance, mask in steps:
            field = field.propagate(mask.shape, field.z + distance, pitch, propagation_method=method).modulate(mask)
        return field.data.numpy(), centered(len(mask), pitch)

    return run


def torch_oalqg(phase, pitch):
    cells, wide, narrow = (centered(round(size / pitch), pitch) for size in (512e-6, 1024e-6, 576e-6))
    steps = oalqg_steps(oalqg_lens(wide), pixels(narrow, oalqg.LIT_SITES, oalqg.SITE))
    steps = [(z, np.ones((len(narrow),) * 2) if mask is None else mask) for z, mask in steps]
    return torch_train(pixels(cells, np.exp(1j * phase), oalqg.CELL), pitch, steps, "DIM")


def torch_vortex(across, padding):
    """A lens on the pupil, and another on the vortex. Any f leaks alike, so f is made to suit the pitch."""
    pitch = b.PUPIL / across
    pupil, focus = centered(across, pitch), centered(across * padding, pitch)
    f = len(focus) * pitch**2 / GREEN
    lens = chirp(pupil, -f, GREEN)
    steps = (f, vortex(focus) * chirp(focus, -f / 2, GREEN)), (f, disc(pupil, b.LYOT) * lens)
    return torch_train(star(pupil) * lens, pitch, steps, "DIM_FRESNEL")


def barnett_screen(rings):
    """A quadrature over the hole's area, and one non-uniform FFT (arXiv:2010.05978)."""
    import finufft

    (points, weights), spokes = np.polynomial.legendre.leggauss(rings), 3 * rings
    radii, turns = b.HOLE / 4 * (points + 1), np.exp(2j * np.pi * np.arange(spokes) / spokes)
    view, scale = b.VIEWS["screen"], RED * b.TO_SCREEN
    places, axis = 2 * np.pi * view["pitch"] / scale * np.outer(radii, turns).ravel(), centered(**view)

    def run():
        values = np.repeat(weights * radii * np.exp(1j * np.pi / scale * radii**2), spokes)
        sums = finufft.nufft2d1(places.imag.copy(), places.real.copy(), values, (len(axis),) * 2, eps=1e-5, isign=-1)
        return sums * chirp(axis, b.TO_SCREEN, RED), axis

    return run
