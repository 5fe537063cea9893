"""The built-in elements: sources, optics, devices and detectors.

A new thin element subclasses `common.factored.FactoredElement`. It then needs its name here, an entry point in
`pyproject.toml` with a fresh install, and a row in `tests/examples_of_elements.py`.
"""

from optisys.plugin import Subsystem

from .detectors.camera import Camera
from .detectors.detector import Detector
from .detectors.fiber import Fiber
from .detectors.psf_meter import PSFMeter
from .detectors.site_array import SiteArray
from .detectors.trap_array import TrapArray
from .devices.aod import AOD
from .devices.deformable_mirror import DeformableMirror
from .devices.dmd import DMD
from .devices.height_map import HeightMap
from .devices.metasurface import Metasurface
from .devices.pillars import PillarMetasurface
from .devices.segmented_mirror import SegmentedMirror
from .devices.slm import SLM
from .lenses.lens import Lens, Slab
from .optics.formula import Formula
from .optics.gratings import Grating, ZonePlate
from .optics.jones import JonesMask, Polarizer, WavePlate
from .optics.lenses import ThinLens
from .optics.lenslets import LensletArray
from .optics.mask import Mask
from .optics.mirror import Mirror
from .optics.objective import Objective
from .optics.phase_screen import PhaseScreen
from .optics.plane import Plane
from .optics.plates import Axicon, CylindricalLens, VortexPlate
from .optics.pupil import Pupil
from .optics.relay import Relay4f
from .optics.rough_surface import RoughSurface
from .optics.splitters import BeamSplitter, PolarizingSplitter
from .optics.stops import Annulus, Aperture, Polygon, Slit
from .optics.volume import Volume
from .optics.wavefront_map import WavefrontMap
from .optics.zernike import Zernike
from .sources.beams import FlatTop, Gaussian, PlaneWave
from .sources.dipole import Dipole
from .sources.extended import ExtendedSource
from .sources.modes import HermiteGauss, LaguerreGauss
from .sources.special import FieldSource, GaussianSchell, PointSource

__all__ = [
    "AOD",
    "DMD",
    "SLM",
    "Annulus",
    "Aperture",
    "Axicon",
    "BeamSplitter",
    "Camera",
    "CylindricalLens",
    "DeformableMirror",
    "Detector",
    "Dipole",
    "ExtendedSource",
    "Fiber",
    "FieldSource",
    "FlatTop",
    "Formula",
    "Gaussian",
    "GaussianSchell",
    "Grating",
    "HeightMap",
    "HermiteGauss",
    "JonesMask",
    "LaguerreGauss",
    "Lens",
    "LensletArray",
    "Mask",
    "Metasurface",
    "Mirror",
    "Objective",
    "PSFMeter",
    "PhaseScreen",
    "PillarMetasurface",
    "Plane",
    "PlaneWave",
    "PointSource",
    "Polarizer",
    "PolarizingSplitter",
    "Polygon",
    "Pupil",
    "Relay4f",
    "RoughSurface",
    "SegmentedMirror",
    "SiteArray",
    "Slab",
    "Slit",
    "Subsystem",
    "ThinLens",
    "TrapArray",
    "Volume",
    "VortexPlate",
    "WavePlate",
    "WavefrontMap",
    "Zernike",
    "ZonePlate",
]
