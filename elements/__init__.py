"""The built-in elements: sources, optics, devices and detectors."""

from .detector import Detector
from .dmd import DMD
from .jones import JonesMask, Polarizer, WavePlate
from .lenses import ThinLens
from .mask import Mask
from .metasurface import Metasurface
from .modes import HermiteGauss, LaguerreGauss
from .relay import Relay4f
from .site_array import SiteArray
from .sources import FlatTop, Gaussian, PlaneWave
from .stops import Aperture

__all__ = [
    "DMD",
    "Aperture",
    "Detector",
    "FlatTop",
    "Gaussian",
    "HermiteGauss",
    "JonesMask",
    "LaguerreGauss",
    "Mask",
    "Metasurface",
    "PlaneWave",
    "Polarizer",
    "Relay4f",
    "SiteArray",
    "ThinLens",
    "WavePlate",
]
