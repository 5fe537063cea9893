"""The image of a picture on one detector, by convolutions whose tables serve until the optics change."""

import dataclasses
import math
from collections.abc import Hashable
from typing import Any

import torch
from torch import Tensor

from optisys.contracts.element import InsertedPlane
from optisys.contracts.imaging import Raster, SourcePicture
from optisys.contracts.sensor import Sensor, take_metrics
from optisys.fields.field import ContinuousMetrics, Field
from optisys.fields.grid import Grid
from optisys.fields.layout import broadcast_batch
from optisys.fields.mixture import Mixture
from optisys.imaging.benches import colours, layout_at, with_element
from optisys.imaging.convolution import Convolutions
from optisys.imaging.detector_image import DetectorImage
from optisys.imaging.field_map import FieldMap
from optisys.imaging.field_points import window_grid
from optisys.imaging.point_spread import PointSpreads
from optisys.imaging.ray_path import NeedsWaves
from optisys.numerics.arithmetic import root
from optisys.numerics.tensors import leaves, real
from optisys.numerics.transforms import constant, is_varied
from optisys.planning.bench import Bench
from optisys.planning.fingerprint import attributes_of, fingerprint
from optisys.planning.planner import holds_varied
from optisys.runtime.cache import lasting
from optisys.runtime.memory import require_memory
from optisys.runtime.places import at, warn
from optisys.sampling import tuning
from optisys.sampling.error_budget import tolerance_of

_CORNERS = real([[-1, -1], [1, -1], [-1, 1], [1, 1]]) / 2
_HELD_RINGS = 40  # spot widths about the image, in a window that is to hold it
_BYTES_PER_SAMPLE = 100.0
_SECONDS_PER_VALUE = 2e-9


@dataclasses.dataclass
class _Tables:
    """The convolutions for each wavelength, with all that they were made from."""

    key: Hashable
    arrays: list[Tensor]
    lattice: Grid
    convolutions: list[Convolutions]


class PictureRoute:
    """The route from a picture to one detector."""

    def __init__(self) -> None:
        self._tables: _Tables | None = None

    def count_points(self, bench: Bench, source: str, name: str, picture: SourcePicture) -> float:
        """Return about how many points a sum over the picture would take. Raise `NeedsWaves` if it forms no image."""
        if self._holds(bench, source, name, picture):
            return math.inf
        spreads = _spreads(bench, source, name, picture)[0]
        finest = spreads.spot(constant(picture.center)).finest
        lit = (
            int((constant(picture.powers) != 0).flatten(0, -3).any(0).sum())
            if picture.powers.ndim > 2
            else int((constant(picture.powers) != 0).sum())
        )
        return lit * math.prod(2 + math.pi / 2 * side / finest for side in _footprint(_corners(spreads), picture))

    def run(self, bench: Bench, source: str, name: str, picture: SourcePicture) -> DetectorImage:
        """Return the image, and the detector's metrics."""
        sensor, layout = bench.nodes[name].element, layout_at(bench, name)
        assert isinstance(sensor, Sensor)
        with at(f"node '{name}'"):
            raster = sensor._raster(layout)
            tables = self._tables if self._holds(bench, source, name, picture) else None
            tables = tables or self._built(bench, source, name, picture, raster)
            causes = _errors(tables.convolutions)
            if (error := math.hypot(*causes.values())) > tolerance_of(bench):
                cause = max(causes, key=causes.__getitem__)
                warn(
                    f"the picture's image is right only to about {error:.1g}, chiefly from {cause}. Take a smaller "
                    "part of the picture, or raise the tolerance if that error will do"
                )
            count, shape = len(tables.convolutions), picture.powers.shape[-2:]
            batch = broadcast_batch(pictures=picture.powers.shape[:-2], wavelength=bench.wavelength.shape)
            powers = picture.powers.to(bench.device).expand(*batch, *shape).reshape(-1, count, *shape)
            images = [convolve(part) for convolve, part in zip(tables.convolutions, powers.unbind(1), strict=True)]
            irradiance, arriving = (
                torch.stack(parts, 1).view((*batch, *parts[0].shape[1:])) for parts in zip(*images, strict=True)
            )
            mixture = Mixture.of(bench.wavelength, bench.weights, False)
            arriving = mixture.total(arriving, keep_axes=True)
            blank = Field.zeros(layout.replace(grid=tables.lattice))._changed(_mixture=mixture, _is_too_coarse=True)
            seen = blank.replace(blank.data.expand(*batch, -1, -1))._changed(
                _continuous_metrics=ContinuousMetrics(arriving, irradiance)
            )
            metrics = take_metrics(raster.sensor if raster else sensor, seen, arriving)
        if not (raster or layout.grid or getattr(sensor, "window", None)):
            metrics["power"] = mixture.total(arriving) if mixture.weights is None else arriving[..., 0]
        is_tracked = torch.is_grad_enabled()

        def light() -> Field:
            with torch.set_grad_enabled(is_tracked):
                return blank.replace(root(irradiance).to(bench.dtype))

        terms = max(len(item.weights) for item in tables.convolutions)
        methods = " and ".join({method: None for item in tables.convolutions for method in item.methods})
        method = f"{terms} convolution{'s' * (terms > 1)}, with PSFs from {methods}"
        memory = sum(item.nbytes for item in tables.convolutions) + 6 * irradiance.nbytes
        seconds = (
            _SECONDS_PER_VALUE
            * len(powers)
            * sum(item.weights.numel() + item.transfers.numel() for item in tables.convolutions)
        )
        return DetectorImage(light, metrics, tables.lattice, method, error, memory, seconds)

    def _holds(self, bench: Bench, source: str, name: str, picture: SourcePicture) -> bool:
        if self._tables is None or _is_trained(bench, source, name, picture):
            return False
        key, arrays = _identity(bench, source, name, picture)
        return key == self._tables.key and all(map(torch.equal, arrays, self._tables.arrays))

    def _built(self, bench: Bench, source: str, name: str, picture: SourcePicture, raster: Raster | None) -> _Tables:
        def build() -> tuple[Grid, list[Convolutions]]:
            each = _spreads(bench, source, name, picture)
            corners = [_corners(spreads) for spreads in each]
            lattice = raster.grid if raster else _lattice(bench, name, each, torch.cat(corners))
            require_memory(_BYTES_PER_SAMPLE * math.prod(lattice.samples), bench.device, "this picture's image")
            shift = raster.center - constant(raster.center) if raster else real([0.0, 0.0])
            found = []
            for spreads, landings in zip(each, corners, strict=True):
                spreads.cut(lattice.pitch if raster else (0.0, 0.0), _footprint(landings, picture))
                farthest = float(torch.cdist(landings, real(lattice.center) + real(lattice.size) * _CORNERS).max())
                found.append(Convolutions(FieldMap(spreads, 1.05 * farthest), lattice, shift))
                spreads.forget()
            return lattice, found

        self._tables = None
        if _is_trained(bench, source, name, picture):
            return _Tables(None, [], *build())
        key, arrays = _identity(bench, source, name, picture)
        self._tables = _Tables(key, [part.clone() for part in arrays], *lasting(build))
        return self._tables


def _spreads(bench: Bench, source: str, name: str, picture: SourcePicture) -> list[PointSpreads]:
    """Return those of each wavelength."""
    return [PointSpreads(colour, source, name, picture) for colour in colours(bench)]


def _corners(spreads: PointSpreads) -> Tensor:
    """Return where the picture's corners land, [4, 2]."""
    picture = spreads.picture
    places = constant(picture.center + picture.pitch * real(picture.powers.shape[:-3:-1]) * _CORNERS)
    return torch.stack([spreads.chief_ray(place).landing for place in places])


def _footprint(corners: Tensor, picture: SourcePicture) -> tuple[float, float]:
    """Return the mean sides of a pixel's image."""
    rows, columns = picture.powers.shape[-2:]
    return float((corners[1] - corners[0]).norm()) / columns, float((corners[2] - corners[0]).norm()) / rows


def _lattice(bench: Bench, name: str, each: list[PointSpreads], corners: Tensor) -> Grid:
    """Return the samples of a detector that has no pixels: its own, or ones that hold the irradiance in its window."""
    layout = layout_at(bench, name)
    if layout.grid is not None:
        if not layout.grid.even:
            raise NeedsWaves("the detector's grid is uneven")
        return layout.grid
    spots = [spreads.spot(constant(spreads.picture.center)) for spreads in each]
    margin = max(spot.blur + _HELD_RINGS * spot.widest for spot in spots)
    x, y = ((float(part.min()) - margin, float(part.max()) + margin) for part in corners.mT)
    wanted = bench.nodes[name].element.continuum(layout)
    window = wanted.window if wanted and wanted.window else (x, y)
    wavelength = float(constant(bench.wavelength).min())
    half = real([0.55 * wavelength / min(spot.finest for spot in spots)] * 2)
    return window_grid(window, window, 0 * half, half, wavelength, tuning.TAPER_SHARE * tolerance_of(bench))


def _errors(convolutions: list[Convolutions]) -> dict[str, float]:
    """Return the greatest error from each cause."""
    causes = {cause: None for item in convolutions for cause in item.errors}
    return {cause: max(item.errors.get(cause, 0.0) for item in convolutions) for cause in causes}


def _optics(bench: Bench, source: str, name: str) -> Bench:
    return with_element(with_element(bench, source, InsertedPlane()), name, InsertedPlane())


def _components(optics: Bench) -> list[Any]:
    return [*(node.element for node in optics.nodes.values()), *(link.edge for link in optics.links)]


def _is_trained(bench: Bench, source: str, name: str, picture: SourcePicture) -> bool:
    """Whether the tables need a derivative."""
    optics, raster = _optics(bench, source, name), bench.nodes[name].element._raster(layout_at(bench, name))
    media = [node.medium for node in optics.nodes.values()], [link.medium for link in optics.links]
    places = bench.wavelength, media, picture.pitch, picture.center, raster and raster.center
    return is_varied(*places) or any(map(holds_varied, _components(optics)))


def _identity(bench: Bench, source: str, name: str, picture: SourcePicture) -> tuple[Hashable, list[Tensor]]:
    """Return a key of all that the tables depend on but the values within arrays; and those arrays."""
    optics, node, layout = _optics(bench, source, name), bench.nodes[name], layout_at(bench, name)
    raster = node.element._raster(layout)
    area = raster.grid if raster else (node.grid, node.element.continuum(layout).window)  # type: ignore[union-attr]
    pixels = picture.powers.shape[-2:], picture.is_scene, *constant(torch.cat([picture.pitch, picture.center])).tolist()
    values = leaves([attributes_of(module) for item in _components(optics) for module in item.modules()])
    key = fingerprint(dataclasses.replace(optics, weights=None), {}), area, pixels
    return key, [constant(value) for value in values if isinstance(value, Tensor) and value.ndim]
