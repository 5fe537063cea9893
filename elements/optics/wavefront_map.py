"""A measured surface or wavefront."""

import dataclasses
import functools
import math
from typing import Annotated, Any, Literal

import numpy as np
import torch
from torch import Tensor

from optisys import Array, Grid, LengthPair
from optisys.contracts.factors import Factor
from optisys.plugin import ArgumentError, DataFile, Kind, Layout, convert, fold_keys, phasor, split_pair, warn

from ..common.arguments import Number, SizePair
from ..common.factored import FactoredElement
from ..common.pixels import Pixels

_METRES = {"m": 1.0, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_RADIANS = {"waves": 2 * math.pi, "rad": 1.0}


def _to_map(value: Any) -> Any:
    """Keep a file whole, with what it says of its unit and pitch. An array may have NaN."""
    if isinstance(value, str | DataFile) or hasattr(value, "suffix"):
        value = {"file": value}
    if isinstance(value, dict):
        keys = fold_keys(value)
        if not {"file"} <= keys.keys() <= {"file", "key", "scale"}:
            raise ArgumentError("expected {file: name}, with perhaps a key and a scale")
        return keys | {"file": DataFile.read(keys["file"])}
    if isinstance(value, Tensor):
        return value
    try:
        return torch.from_numpy(np.array(value, np.float64))
    except (TypeError, ValueError):
        return convert(value, Array)


Map = Annotated[Any, dataclasses.replace(Kind.of(Array), convert=_to_map)]


@functools.lru_cache(maxsize=8)
def _read(file: DataFile, key: Any) -> Any:
    return file.measured(key)


class WavefrontMap(FactoredElement):
    """A measured wavefront or mirror surface, applied as a phase with uniform pixels.

        wavefront   t = exp(2πi·h / λ)
        surface     t = exp(4πi·n·h / λ)

    Here h is the map, λ the wavelength in air and n the index of the medium. A positive h lengthens the path in both
    cases, as in `Zernike`. Pixels with no data (NaN), and the plane outside the map, are opaque. An array's rows have y
    ascending; a FITS or Zygo file is oriented as it states.

    Args:
        values: h as [y, x], or `{file: name}`: FITS, Zygo `.dat` or `.datx`, or any array file. Add `scale: -1` beside
            the name to reverse the sign.
        kind: `wavefront` is an optical path difference. `surface` is the figure error of a mirror at normal incidence,
            which counts twice. By default it is `surface` if the file says so, and otherwise `wavefront`.
        unit: of the values, if the file states none: `m`, `mm`, `um` or `nm`; or `waves` or `rad`, for a phase that is
            the same at every wavelength.
        pitch: the spacing of the pixels in m, or (x, y), if the file states none.
        center: the place (x, y) in m of the map's middle, or of the origin that a FITS file states.

    Example:
        >>> wave = osy.Field(torch.ones(2, 2), osy.Grid(2, "1 mm"), "500 nm")
        >>> mirror = el.WavefrontMap([[10, 25], [50, 100]], kind="surface", unit="nm", pitch="1 mm")
        >>> mirror(wave).data.angle().rad2deg().round().tolist()  # 720°·h / λ
        [[14.0, 36.0], [72.0, 144.0]]
    """

    def __init__(
        self,
        values: Map,
        kind: Literal["wavefront", "surface"] | None = None,
        unit: Literal["m", "mm", "um", "nm", "waves", "rad"] | None = None,
        pitch: SizePair = None,
        center: LengthPair = 0.0,
    ) -> None:
        super().__init__()
        self.values, self.kind, self.unit, self.pitch, self.center = values, kind, unit, pitch, center
        heights, stated = self._heights, self._stated
        if heights.ndim != 2 or heights.is_complex() or heights.isinf().any() or heights.isnan().all():
            raise ArgumentError(f"values: expected a real map [y, x] with some data, but got {tuple(heights.shape)}")
        radians = getattr(stated, "radians", None)
        for name, example, other in (("unit", "nm", radians), ("pitch", "0.1 mm", None)):
            if getattr(self, name) is None and not getattr(stated, name, None) and not other:
                raise ArgumentError(f"these values do not state their {name}. Give it, as in '{name}: {example}'", name)
        if unit and not radians and getattr(stated, "unit", None) not in (None, _METRES.get(unit)):
            raise ArgumentError("unit: the file states another unit. Leave this one out, or give a scale", "unit")
        if unit and radians not in (None, _RADIANS.get(unit)) and "scale" not in values:
            warn(f"the file's BUNIT is not {unit}, and is ignored. Leave the unit out, or give a scale")
        for doubt in getattr(stated, "doubts", ()):
            warn(doubt)

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        shape = (self.values if self._stated is None else self._stated.values).shape
        return (Pixels(self._values, self._pitch, self._middle, shape[::-1]),)

    def wavelength_for(self, layout: Layout) -> Tensor:
        return layout.wavelength_in_medium if self._is_surface else layout.wavelength

    @property
    def _stated(self) -> Any:
        return _read(self.values["file"], self.values.get("key")) if isinstance(self.values, dict) else None

    @property
    def _heights(self) -> Tensor:
        if self._stated is None:
            return self.values  # type: ignore[no-any-return]
        return torch.from_numpy(1.0 * self._stated.values) * convert(self.values.get("scale", 1), Number)  # type: ignore[no-any-return]

    @property
    def _pitch(self) -> Any:
        return self._stated.pitch if self.pitch is None else self.pitch

    @property
    def _middle(self) -> Any:
        if self._stated is None or not any(self._stated.offset):
            return self.center
        parts = zip(split_pair(self.center), self._stated.offset, split_pair(self._pitch), strict=True)
        return tuple(origin + offset * pitch for origin, offset, pitch in parts)

    @property
    def _is_surface(self) -> bool:
        return (self.kind or getattr(self._stated, "kind", None)) == "surface"

    def _values(self, grid: Grid | None, wavelength: Tensor) -> Tensor:
        heights = self._heights.to(wavelength.device, torch.float64)
        if metres := _METRES.get(self.unit) if self.unit else self._stated.unit:
            rate: Any = 2 * math.pi * metres / wavelength
        else:
            rate = _RADIANS[self.unit] if self.unit else self._stated.radians
        has_data = ~heights.isnan()
        return phasor((1 + self._is_surface) * rate * torch.where(has_data, heights, 0)) * has_data
