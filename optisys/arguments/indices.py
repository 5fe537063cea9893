"""A refractive index as an argument: a number, or the name of a material."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Annotated, Any

from torch import Tensor

from optisys.arguments.expressions import is_calculable
from optisys.arguments.kinds import Kind, to_batch
from optisys.arguments.quantities import to_wavelength
from optisys.data.data_file import DataFile
from optisys.data.materials import material
from optisys.numerics.tensors import real

_number = Kind.quantity("plain number", positive=True).listed()


def _is_name(value: Any) -> bool:
    if not isinstance(value, str):
        return False
    is_code = re.fullmatch(r"\d+(?![eE]-?\d+$)[a-zA-Z][\w-]*", value.strip())  # as 6015S-04, which is not in siemens
    return bool(is_code) or (value.strip()[:1].isalpha() and "(" not in value) or not is_calculable(value)


def _to_index(value: Any) -> Any:
    if _is_name(value):
        material(value)
        return value
    return _number.convert(value)


Index = Annotated[Any, dataclasses.replace(_number, convert=_to_index, description="number above zero, or a material")]
"""A refractive index above zero, a list of those, or a material's name. `refractive_index` gives the number."""


def refractive_index(name: Any, wavelength: Any, catalogs: Sequence[Any] = ()) -> Tensor:
    """Return the refractive index of a material, relative to air at room temperature, as lens catalogues give it.

    An unknown name, or a wavelength outside the range of the data, raises an error. Absorption is not modelled.

    Args:
        name: in any letter case: a Schott or Ohara glass, such as `N-BK7`; another maker's, as in `hoya/E-FD10`; a
            crystal, such as `CaF2`; `fused_silica` or `water`. A number is returned as it is.
        wavelength: in m or with a unit; or a list or tensor of wavelengths.
        catalogs: Zemax `.agf` glass catalogues, which are searched first.

    Returns:
        A float64 tensor. For a named material it has the shape of `wavelength`, and is differentiable in it.

    Example:
        >>> print(f"{osy.refractive_index('N-BK7', '587.56 nm'):.4f}")  # Schott's nd
        1.5168
    """
    if not _is_name(name):
        return real(_number.convert(name))
    wavelength = wavelength if isinstance(wavelength, Tensor) else to_batch(wavelength, to_wavelength)
    files = catalogs if isinstance(catalogs, list | tuple) else [catalogs]
    return material(name, [DataFile.read(item) for item in files]).at(real(wavelength))


def index_at(index: Any, wavelength: Any) -> Any:
    """Return an `Index` as a number or a tensor, for wavelengths in metres."""
    return material(index).at(real(wavelength, "cpu")) if isinstance(index, str) else index
