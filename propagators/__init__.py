"""The built-in methods for edges. `propagate` and system files find them by their registered names."""

from .algorithms.angular_spectrum import ASM, BEASM, BLASM, SAS
from .algorithms.auto import Auto
from .algorithms.debye import Debye
from .algorithms.easm import EASM
from .algorithms.paraxial import Collins, Fraunhofer, Fresnel
from .algorithms.rayleigh_sommerfeld import RS, Direct, FastRS
from .vector.layer import VectorLayer

__all__ = [
    "ASM",
    "BEASM",
    "BLASM",
    "EASM",
    "RS",
    "SAS",
    "Auto",
    "Collins",
    "Debye",
    "Direct",
    "FastRS",
    "Fraunhofer",
    "Fresnel",
    "VectorLayer",
]
