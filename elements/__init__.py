"""The built-in elements: sources, optics, devices and detectors."""

from .detector import Detector
from .dmd import DMD
from .lenses import ThinLens
from .mask import Mask
from .metasurface import Metasurface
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
    "Mask",
    "Metasurface",
    "PlaneWave",
    "Relay4f",
    "SiteArray",
    "ThinLens",
]
