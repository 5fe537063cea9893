"""Where a plane is sampled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import torch
from torch import Tensor

from optisys.arguments.kinds import Kind
from optisys.arguments.quantities import CountPair, Length, LengthPair, SizePair
from optisys.arguments.signatures import checked
from optisys.fields.band import Band
from optisys.numerics.tapers import band_limited_edge, sinc_kernel, smooth_step
from optisys.numerics.tensors import real, split_pair
from optisys.numerics.transforms import full_precision, is_varied
from optisys.runtime.cache import cached
from optisys.runtime.errors import ArgumentError, SamplingError, brief
from optisys.runtime.pickles import PublicPickle
from optisys.runtime.units import format_si

Device = torch.device | str | None


@dataclass(frozen=True)
class Axis(PublicPickle):
    """The sample positions along one direction of a `Grid`.

    Attributes:
        samples: their number.
        pitch: their spacing in m; the mean spacing if it is uneven.
        center: the position midway between the first and the last, in m.
        points: the positions in m if they are unevenly spaced, and otherwise `None`.
        band: the `Band` of directions that the samples represent, if a plan chose this axis.

    Example:
        >>> axis = osy.plugin.Axis(samples=4, pitch=2.0, center=10.0)
        >>> axis.coordinates().tolist(), axis.size
        ([7.0, 9.0, 11.0, 13.0], 8.0)
    """

    samples: int
    pitch: float
    center: float = 0.0
    points: tuple[float, ...] | None = None
    band: Band | None = None

    @classmethod
    def through(cls, points: Tensor) -> "Axis":
        """Return the uneven axis through ascending points. A lone point stands for one metre."""
        first, last, samples = float(points[0]), float(points[-1]), len(points)
        pitch = (last - first) / (samples - 1) if samples > 1 else 1.0
        return cls(samples, pitch, (first + last) / 2, tuple(points.tolist()))

    @property
    def even(self) -> bool:
        return self.points is None

    @property
    def size(self) -> float:
        """The width of the window, with half a pitch beyond the outer samples."""
        return self.samples * self.pitch

    @property
    def reach(self) -> float:
        """The distance from the centre to the outer samples."""
        return (self.samples - 1) / 2 * self.pitch

    @property
    def first(self) -> float:
        return self.center - self.reach

    @property
    def last(self) -> float:
        return self.center + self.reach

    def coordinates(self, device: Device = None) -> Tensor:
        """Return the positions in m, [samples]."""
        if self.points is not None:
            return real(self.points, device)
        steps = torch.arange(self.samples, dtype=torch.float64, device=device) - (self.samples - 1) / 2
        return self.center + steps * self.pitch

    def widths(self, device: Device = None) -> Tensor:
        """Return each sample's weight in an integral, in m, [samples]. On a detector, that is over its window."""
        if self.band and self.band.window:
            return _window_widths(self).to(device)
        if self.even or self.samples == 1:
            return torch.full((self.samples,), self.pitch, dtype=torch.float64, device=device)
        return torch.gradient(self.coordinates(device))[0]

    def overlaps(self, low: Tensor, high: Tensor, samples: slice = slice(None)) -> Tensor:
        """Return the weights, [..., samples], that integrate a band-limited function from `low` to `high`, [...]."""
        assert self.band is not None
        steps = (self.coordinates(low.device)[samples] - torch.stack([low, high])[..., None]) / self.pitch
        edges = band_limited_edge(steps, self.band.margin / self.pitch, self.band.error)
        return (edges[0] - edges[1]) * self.pitch

    def weights_at(self, positions: Tensor, samples: slice = slice(None)) -> Tensor:
        """Return the weights, [..., samples], that interpolate a band-limited function at `positions`, [...]."""
        assert self.band is not None
        steps = (self.coordinates(positions.device)[samples] - positions[..., None]) / self.pitch
        return sinc_kernel(steps, self.band.margin / self.pitch, self.band.error)

    def taper(self, device: Device = None) -> Tensor:
        """Return the factors that fade out the light toward the ends of a planned axis, [samples]."""
        positions, factors = self.coordinates(device), torch.ones(self.samples, dtype=torch.float64, device=device)
        for width, inward in zip(self.band.tapers if self.band else (), (1, -1), strict=False):
            if self.band and width:
                depth = inward * (positions - self.center) + self.size / 2
                factors = factors * smooth_step(depth / width, self.band.error)
        return factors

    def fading(self, offsets: Tensor) -> Tensor:
        """Return the spectral taper, from 1 to 0, at these offsets in n·sin θ from a planned axis's carrier."""
        assert self.band is not None
        return smooth_step((self.band.half_width - offsets.abs()) / self.band.roll_off + 1, self.band.error)

    def borders(self) -> Tensor:
        """Return the boundaries of the samples' cells in m, [samples + 1]."""
        if self.even:
            return Axis(self.samples + 1, self.pitch, self.center).coordinates()
        widths = self.widths()
        return self.first - widths[0] / 2 + torch.nn.functional.pad(widths.cumsum(0), (1, 0))

    def shifted(self, shift: float) -> "Axis":
        """Return this axis moved by `shift`."""
        points = self.points and tuple(point + shift for point in self.points)
        return Axis(self.samples, self.pitch, self.center + shift, points)

    def shares_pitch(self, other: "Axis") -> bool:
        """Whether this axis is evenly spaced with the pitch of `other`, to round-off, or has a single sample."""
        return self.samples == 1 or (self.even and abs(self.pitch - other.pitch) <= 1e-14 * other.pitch)

    def part(self, start: int, stop: int) -> "Axis":
        """Return the axis of the samples from `start` up to `stop`."""
        if self.points is not None:
            return Axis.through(real(self.points[start:stop]))
        return Axis(stop - start, self.pitch, self.center + (start + stop - self.samples) / 2 * self.pitch)


@dataclass(frozen=True, init=False, repr=False)
class Grid(PublicPickle):
    """A rectangular grid of sample points on a plane.

    Along each axis, sample i of n lies at center + (i − (n − 1)/2)·pitch, so an odd n has a sample at the centre.
    Arguments are (x, y), but arrays on the grid are [..., y, x]. A grid is immutable and hashable, and cannot be
    trained.

    Args:
        samples: the number of samples along each axis, or (x, y).
        pitch: their spacing in m or with a unit, or (x, y).
        center: the middle (x, y) of the grid, in m or with a unit.

    Example:
        >>> grid = osy.Grid(samples=(4, 3), pitch="2 mm", center=("10 mm", 0))
        >>> grid.shape, (grid.x * 1e3).round().tolist()
        ((3, 4), [7.0, 9.0, 11.0, 13.0])
    """

    axes: tuple[Axis, Axis]
    _kind: ClassVar[Kind] = Kind(
        lambda value: to_grid(value), "grid: {samples, pitch, center} or {x, y}", ("object", "string")
    )

    @checked
    def __init__(self, samples: CountPair, pitch: SizePair, center: LengthPair = 0.0) -> None:
        pairs = zip(split_pair(samples), split_pair(pitch), split_pair(center), strict=True)
        axes = tuple(Axis(count, _fixed(step), _fixed(middle)) for count, step, middle in pairs)
        object.__setattr__(self, "axes", axes)

    @classmethod
    def from_axes(cls, x: Any, y: Any) -> "Grid":
        """Return an unevenly spaced grid through the ascending positions `x`, [x], and `y`, [y], in m.

        Light can be observed on such a grid, but not propagated from it.
        """
        return Grid.along(*_uneven_axes(x, y))

    @classmethod
    def along(cls, x: Axis, y: Axis) -> "Grid":
        """Return the grid whose `axes` are these two."""
        grid = object.__new__(Grid)
        object.__setattr__(grid, "axes", (x, y))
        return grid

    @property
    def x(self) -> Tensor:
        """The x positions in metres, [x], float64."""
        return self.axes[0].coordinates()

    @property
    def y(self) -> Tensor:
        """The y positions in metres, [y], float64."""
        return self.axes[1].coordinates()

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of an array on this grid, (y, x)."""
        return self.axes[1].samples, self.axes[0].samples

    @property
    def samples(self) -> tuple[int, int]:
        """The number of samples, (x, y)."""
        return self.axes[0].samples, self.axes[1].samples

    @property
    def pitch(self) -> tuple[float, float]:
        """The spacing in metres, (x, y); the mean spacing on an uneven window."""
        return self.axes[0].pitch, self.axes[1].pitch

    @property
    def center(self) -> tuple[float, float]:
        """The middle of the window in metres, (x, y)."""
        return self.axes[0].center, self.axes[1].center

    @property
    def size(self) -> tuple[float, float]:
        """The width in metres, (x, y): the number of samples times the pitch."""
        return self.axes[0].size, self.axes[1].size

    @property
    def even(self) -> bool:
        """Whether the samples are evenly spaced."""
        return self.axes[0].even and self.axes[1].even

    @property
    def is_planned(self) -> bool:
        """Whether a system's plan chose this grid, in which case its axes have a `band`."""
        return self.axes[0].band is not None or self.axes[1].band is not None

    @property
    def has_window(self) -> bool:
        """Whether a plan chose it for a detector, so that `integrate` covers only that detector's window."""
        return any(axis.band and axis.band.window for axis in self.axes)

    def plain(self) -> "Grid":
        """Return a grid of the same points, without the `band` that a plan gave its axes."""
        return Grid.along(*(axis.shifted(0.0) for axis in self.axes))

    def taper(self, device: Device = None) -> Tensor:
        """Return the apodisation, from 0 to 1, [y, x], that takes the light to zero at the rim of a planned grid."""
        return torch.outer(self.axes[1].taper(device), self.axes[0].taper(device))

    @property
    def round_reach(self) -> tuple[float, float]:
        """The semi-axes (x, y), in m, of the ellipse that holds a round beam on a planned grid, with its ringing."""
        x, y = (axis.size / 2 + (axis.band.margin / 2 if axis.band else 0) for axis in self.axes)
        return x, y

    def carrier_rays(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the optical path in m of a planned grid's reference wave, and its n·sin θ along x and along y.

        `x` and `y` are positions in m, and the three results have their broadcast shape. `Band` defines that wave.
        """
        first, second = (axis.band for axis in self.axes)
        assert first is not None and second is not None
        x, y = torch.broadcast_tensors(x - self.center[0], y - self.center[1])
        along_x, along_y = first.tilt + first.curvature * x, second.tilt + second.curvature * y
        if first.sphere is None:
            return (x * (first.tilt + along_x) + y * (second.tilt + along_y)) / 2, along_x, along_y
        secant = torch.sqrt(1 + (squared := along_x**2 + along_y**2))
        scale = first.sphere / secant
        return first.sphere / first.curvature * squared / (1 + secant), scale * along_x, scale * along_y

    def coordinates(self, device: Device = None) -> tuple[Tensor, Tensor]:
        """Return x as [1, x] and y as [y, 1], in metres, ready to broadcast."""
        return self.axes[0].coordinates(device)[None, :], self.axes[1].coordinates(device)[:, None]

    def require_even(self, purpose: str) -> None:
        """Raise a `SamplingError` if the grid is unevenly spaced. `purpose` names what needs it, for the message."""
        if not self.even:
            raise SamplingError(
                f"{purpose} needs an evenly spaced grid, but light can only be observed on a Grid.from_axes window. "
                "Use Grid(samples, pitch) for this plane"
            )

    def integrate(self, density: Tensor) -> Tensor:
        """Return ∫ density dx dy, [...], of a density [..., y, x]. An irradiance in W/m² gives a power in W."""
        if self.even and not self.has_window:
            return density.sum((-2, -1)) * (self.pitch[0] * self.pitch[1])
        x_widths, y_widths = (axis.widths(density.device).to(density.dtype) for axis in self.axes)
        with full_precision(density.device):
            return density @ x_widths @ y_widths

    def filter_spectrum(self, data: Tensor, change: Callable[[Tensor, Tensor, Tensor], Tensor]) -> Tensor:
        """Apply a filter to the spatial spectrum of `data`, [..., y, x], and return samples of the same shape.

        The data are padded by zeros to twice their size. `change(spectrum, fx, fy)` returns the filtered spectrum,
        given the frequencies in cycles/m and in FFT order, as [2x] and [2y, 1].
        """
        shape = [2 * count if count > 1 else 1 for count in self.shape]
        fy, fx = (
            torch.fft.fftfreq(count, pitch, dtype=torch.float64, device=data.device)
            for count, pitch in zip(shape, self.pitch[::-1], strict=True)
        )
        changed: Tensor = torch.fft.ifft2(change(torch.fft.fft2(data, shape), fx, fy[:, None]))
        return changed[..., : self.shape[0], : self.shape[1]].to(data.dtype)

    def __repr__(self) -> str:
        if not self.even:
            return f"Grid.from_axes(<{self.samples[0]} points>, <{self.samples[1]} points>)"
        return f"Grid(samples={self.samples}, pitch={self.pitch}, center={self.center})"

    def __str__(self) -> str:
        counts = f"{self.samples[0]} × {self.samples[1]}"
        if not self.even:
            return f"{counts} uneven"
        pitch = " × ".join(dict.fromkeys(map(format_si, self.pitch)))
        place = f" at ({', '.join(map(format_si, self.center))})" if any(self.center) else ""
        return f"{counts} of {pitch}{place}"


@cached
def _window_widths(axis: Axis) -> Tensor:
    assert axis.band is not None
    return axis.overlaps(*real(axis.band.window))


def to_grid(value: Any) -> Grid:
    """Return a grid from a grid, or from the mapping that stands for it in a file."""
    if isinstance(value, Grid):
        return value
    if not isinstance(value, dict):
        raise ArgumentError(f"expected a grid, such as {{samples: 512, pitch: 2 um}}, but got {brief(value)}")
    keys = {str(key).lower(): item for key, item in value.items()}
    return Grid.from_axes(**keys) if keys.keys() == {"x", "y"} else Grid(**keys)


@checked
def _uneven_axes(x: Length, y: Length) -> list[Axis]:
    lists = [torch.atleast_1d(real(points).detach()) for points in (x, y)]
    if any(points.ndim != 1 or bool((points.diff() <= 0).any()) for points in lists):
        raise ArgumentError("Grid.from_axes needs two lists of positions, each strictly ascending. Sort them")
    return [Axis.through(points) for points in lists]


def _fixed(value: Any) -> float:
    if isinstance(value, Tensor) and (value.requires_grad or value.ndim or is_varied(value)):
        raise ArgumentError("a grid is fixed: its pitch and centre cannot be trained or batched. Give plain numbers")
    return float(value)


def to_grid_or_auto(value: Any) -> Grid | str:
    """Return a grid, or `AUTO` for the word that leaves it to the plan."""
    return AUTO if isinstance(value, str) and value.strip().lower() == AUTO else to_grid(value)


AUTO = "auto"
GridLike = Annotated[Any, Grid._kind]
GridOrAuto = Annotated[Any, Kind(to_grid_or_auto, "{samples, pitch, center}, {x, y}, or auto", Grid._kind.types)]
