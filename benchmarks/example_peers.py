"""The examples of `tests/peer_examples.py` in the libraries that they come from, on the grids of their manuals.

Each function returns the irradiance on the example's grid, [y, x], in any unit.
"""

import logging

import astropy.units as u
import diffractsim
import dLux
import dLux.utils as dlu
import hcipy
import LightPipes as lp
import numpy as np
import peer_examples as given
import poppy
from prysm import coordinates, geometry, propagation, segmented

logging.disable(logging.WARNING)


def hcipy_focus(pupil, wavelength, f, diameter, q, reach, mirror=lambda wave: wave):
    """The focal grid is moved by half a sample, so that it is symmetric about the axis."""
    focal = hcipy.make_focal_grid(q, reach, spatial_resolution=wavelength * f / diameter)
    lens = hcipy.FraunhoferPropagator(pupil.grid, focal.shifted(focal.delta / 2), f)
    return lens(mirror(hcipy.Wavefront(pupil, wavelength))).intensity.shaped


def magellan():
    return hcipy_focus(hcipy.make_magellan_aperture()(hcipy.make_pupil_grid(256, 6.5)), 750e-9, 71.5, 6.5, 4, 16)


def segments_with_pistons_and_tilts():
    grid = hcipy.make_pupil_grid(1024, 0.019725)
    shapes = hcipy.make_hexagonal_segmented_aperture(3, given.SEGMENT_SIZE, 90e-6, 1, return_segments=True)
    pupil, segments = (hcipy.evaluate_supersampled(item, grid, 1) for item in shapes)
    mirror, ours = hcipy.SegmentedDeformableMirror(segments), given.hexagon_centers(3, given.SEGMENT_SIZE + 90e-6)
    for index, segment in enumerate(segments):
        number = np.hypot(*(ours - np.array(grid.coords) @ segment / segment.sum()).T).argmin()
        heights = given.SEGMENT_PISTONS.get(number, 0), *given.SEGMENT_TILTS.get(number, (0, 0))
        mirror.set_segment_actuators(index, *-np.array(heights))  # its heights lengthen the path
    return hcipy_focus(pupil, 638e-9, 1.0, 0.019725, 4, 20, mirror)


def soft_pupil():
    grid = hcipy.make_pupil_grid(128, 8.4e-3)
    return hcipy_focus(hcipy.Field(np.exp(-((np.hypot(*grid.coords) / 3.5e-3) ** 30)), grid), 700e-9, 0.5, 7e-3, 2, 16)


def poppy_focus(arcseconds, samples, *optics, wavelength=1e-6, system=None):
    system = system or poppy.OpticalSystem()
    for optic in optics:
        system.add_pupil(optic)
    system.add_detector(arcseconds, fov_pixels=samples, oversample=1)
    return system.calc_psf(wavelength)[0].data


def atlast():
    secondary = poppy.SecondaryObscuration(secondary_radius=1.5, n_supports=4, support_width=0.1)
    return poppy_focus(0.01, 200, poppy.MultiHexagonAperture(rings=3, flattoflat=2), secondary)


def asymmetric_struts():
    secondary = poppy.AsymmetricSecondaryObscuration(
        secondary_radius=0.3,
        support_angle=(40, 140, 220, 320),
        support_width=[0.05, 0.03, 0.03, 0.05],
        support_offset_x=[0, -0.2, 0.2, 0],
    )
    return poppy_focus(0.05, 100, poppy.CircularAperture(radius=1), secondary)


def hexagonal_mirror():
    mirror = poppy.dms.HexSegmentedDeformableMirror(rings=3)
    settings = {12: (0.5e-6, 0, 0), 18: (-0.25e-6, 0, 0), 6: (0, -0.25e-6, 0)}
    for number, values in (settings | dict.fromkeys(range(19, 37, 3), (0, 0, 2e-6))).items():
        mirror.set_actuator(number, *values)
    return poppy_focus(0.01, 200, mirror)


def band_limited_coronagraph():
    system = poppy.OpticalSystem(oversample=2)
    system.add_pupil(poppy.CircularAperture(radius=3.25))
    system.add_image(poppy.BandLimitedCoronagraph(kind="circular", sigma=5.0))
    system.source_offset_theta, system.source_offset_r = 45.0, 0.1
    return poppy_focus(0.01, 300, poppy.CircularAperture(radius=3.25), wavelength=4.6e-6, system=system)


def sine_ripple():
    ripple = poppy.SineWaveWFE(spatialfreq=5 / u.m, amplitude=1 * u.um, rotation=20)
    return poppy_focus(0.1, 200, poppy.CircularAperture(radius=1), ripple)


def poked_mirror():
    mirror = poppy.dms.ContinuousDeformableMirror((16, 16), actuator_spacing=0.3 * u.mm, radius=2.3 * u.mm)
    mirror.set_actuator(2, 4, 1e-6)
    mirror.set_actuator(12, 12, -1e-6)
    return poppy_focus(20.0, 100, mirror)


def prysm_focus(x, pupil, wavelength, f, pitch, path=None):
    """It takes millimetres in the pupil, micrometres in the focus, and nanometres of path."""
    wave = propagation.Wavefront.from_amp_and_phase(pupil * 1.0, path, 1e6 * wavelength, 1e3 * (x[0, 1] - x[0, 0]))
    return wave.focus_fixed_sampling(1e3 * f, 1e6 * pitch, 128).intensity.data


def prysm_struts(x, y, width, angles):
    return np.all([geometry.spider(1, width, x, y, angle) for angle in angles], 0)


def hubble_with_pads():
    x, y = coordinates.make_xy_grid(512, diameter=2.4)
    pupil = geometry.circle(1.2, np.hypot(x, y)) & ~geometry.circle(0.384, np.hypot(x, y))
    for center in given.regular(3, 1.08, np.radians(75)):
        pupil &= ~geometry.offset_circle(0.075, x, y, center)
    return prysm_focus(x, pupil & geometry.spider(4, 0.038, x, y, 45), 500e-9, 57.6, 3e-6)


def webb_with_a_piston():
    x, y = coordinates.make_xy_grid(2048, diameter=6.628)
    mirror, path = segmented.CompositeHexagonalAperture(x, y, 2, 1.32, 0.007, exclude=(0,)), np.zeros(x.shape)
    path[mirror.windows[8]] += 100 * mirror.local_masks[8]
    pupil = mirror.amp & prysm_struts(x, y, 0.1, (-120, -60, 90))
    return prysm_focus(x, pupil, 10.6e-6, 120.0, 10.6e-6 * 120 / 6.628 / 2, path)


def elt():
    x, y = coordinates.make_xy_grid(1024, diameter=39.3)
    mirror = segmented.CompositeHexagonalAperture(x, y, 17, 1.45 * 3**0.5 / 2, 0.004, exclude=given.ELT_OMITTED)
    return prysm_focus(x, mirror.amp & geometry.spider(6, 1 / 3, x, y, 30), 1e-6, 680.0, 5e-6)


def luvoir():
    x, y = coordinates.make_xy_grid(512, diameter=15)
    mirror = segmented.CompositeHexagonalAperture(x, y, 6, 1.223, 0.007, exclude=[0, *range(91, 127, 6)])
    return prysm_focus(x, mirror.amp & prysm_struts(x, y, 0.2, (-105, -75, 90)), 500e-9, 300.0, 2.5e-6)


def dlux_focus(pupil, diameter, arcseconds):
    system = dLux.AngularOpticalSystem(512, diameter, [dLux.layers.Optic(pupil)], 192, arcseconds)
    return np.array(system.propagate_mono(1e-6))


def euclid():
    return dlux_focus(dlu.euclid_like(512), 1.21, 0.05 / 3)


def seven_hexagonal_holes():
    centers = dlu.segmented_hex_cens(3, 0.762)[np.array([7, 9, 10, 11, 13, 14, 18])]
    return dlux_focus(dlu.sparse_aperture(512, 6.6, centers, 0.8, oversample=5, shape="hex"), 6.6, 0.01)


def airy_beam():
    field = lp.GaussHermite(lp.Begin(624 * 32e-6, 650e-9, 624), 0.01)
    y, x = field.mgrid_cartesian
    field = lp.SubPhase(field, -((2 * np.pi * 117) ** 3) / 3 * (x**3 + y**3))
    return lp.Intensity(lp.Fresnel(lp.Lens(field, 0.8), 0.8))[272:352, 272:352]


def lens_like_medium():
    field = lp.Tilt(lp.GaussAperture(lp.Begin(1e-3, 1e-6, 100), given.LENS_LIKE_WAIST / 2**0.5), -1e-3, 0)
    return lp.Intensity(lp.Steps(field, 1e-3, 200, np.sqrt(2.25 - 600 * field.mgrid_Rsquared)))


def unstable_resonator():
    """The part of the power that the last of twenty round trips keeps."""
    field = lp.Begin(14e-3, 1e-6, 100)
    for _ in range(21):
        field = lp.RectAperture(field, 5.48e-3, 5.48e-3)
        kept = lp.Intensity(field).sum()
        field = lp.LensFresnel(lp.LensFresnel(lp.IntAttenuator(field, 1 / kept), -2.0, 2.0), 4.0, 2.0)
        field = lp.Interpol(field, 14e-3, 100)
    return np.array([kept])


def three_holes():
    first, second, third = (lp.CircAperture(lp.Begin(5e-3, 550e-9, 128), 0.12e-3, *at) for at in given.THREE_HOLES)
    return lp.Intensity(lp.Fresnel(lp.BeamMix(lp.BeamMix(first, second), third), 0.75))


def lens_as_a_formula():
    field = diffractsim.MonochromaticField(630e-9, 20e-3, 20e-3, 256, 256)
    field.add(diffractsim.GaussianBeam(1e-3))
    field.add(diffractsim.Lens(np.inf, aberration=lambda x, y: -(x**2 + y**2)))
    field.propagate(0.5)
    return field.get_intensity()
