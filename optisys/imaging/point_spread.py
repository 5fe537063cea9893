"""The point-spread function of one place in a picture, at one wavelength, about its chief ray.

It is held within a radius, where it is tapered to zero. What the taper takes, and all the light beyond, is a `Halo`.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import scipy.fft
import torch
from torch import Tensor

from optisys.contracts.continuum import Continuum
from optisys.contracts.imaging import SourcePicture
from optisys.contracts.sensor import Metrics, Sensor
from optisys.fields.carriers import resampled
from optisys.fields.grid import Axis, Grid
from optisys.fields.layout import Layout
from optisys.imaging.benches import prepared, with_element
from optisys.imaging.chief_ray import ChiefRay
from optisys.imaging.debye import DebyeSum
from optisys.imaging.huygens import HuygensSum
from optisys.imaging.pixel_blur import PixelBlur, image_error
from optisys.imaging.pupil import PupilWave
from optisys.imaging.ray_path import NeedsWaves, RayPath
from optisys.numerics.arithmetic import squared_magnitude
from optisys.numerics.tapers import smooth_step
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant
from optisys.planning.bench import Bench
from optisys.runtime.memory import require_memory
from optisys.sampling import tuning
from optisys.sampling.error_budget import tolerance_of
from optisys.sampling.plan_cache import PlanCache

TAPER = 0.75
"""Of the radius, where the taper begins."""

_ROOM = 1.1  # of the radius, for the shears of a rotation
_STEP_ERROR, _TAPER_CYCLES = 1e-3, 5  # the taper has so many across its width
_WIDEST_PART = 1.2  # of the detector's pixel and the spot together
_BYTES_PER_PART = 400.0
_CORE_RINGS = 6  # spot widths about the rays' spot, within which the rim's wave is bright
_FAINT = 0.02  # the part of a picture's error that the phase of a spot's outer rings makes


def taper(distances: Tensor, radius: float) -> Tensor:
    """Return the factor of the irradiance that is 1 near the chief ray, and 0 from the radius on."""
    return smooth_step((1 - distances / radius) / (1 - TAPER), _STEP_ERROR) ** 2


@dataclass(frozen=True)
class Patch:
    """The square samples of a point-spread function, in m from its chief ray. Their number is odd, and suits an FFT."""

    radius: float
    pitch: float

    @property
    def least_samples(self) -> int:
        return 2 * math.ceil(_ROOM * self.radius / self.pitch) + 1

    @property
    def axis(self) -> Axis:
        counts = itertools.count(self.least_samples, 2)
        return Axis(next(count for count in counts if scipy.fft.next_fast_len(count) == count), self.pitch)

    def distances(self, device: torch.device) -> Tensor:
        line = self.axis.coordinates(device)
        return torch.hypot(line, line[:, None])


class PointSpread(NamedTuple):
    """For sources of unit power: the tapered irradiance, [..., y, x]; all the power, [...]; the chief ray, [..., 2]."""

    irradiance: Tensor
    power: Tensor
    landing: Tensor


class Spot(NamedTuple):
    """The radius of the rays' spot, and the least and the greatest λ / 2·NA, all in m."""

    blur: float
    finest: float
    widest: float


class PointSpreads:
    """Those of one picture on one detector, by rays where they meet the tolerance, and else by waves.

    Attributes:
        parts: into which each of the picture's pixels is cut, (x, y).
        blur: that of one part, by which their errors are judged.
        methods: how they were computed, in words.
        error: the greatest that any was estimated to have.
    """

    parts = 1, 1

    def __init__(self, bench: Bench, source: str, detector: str, picture: SourcePicture) -> None:
        self.bench, self.source, self.detector, self.picture = bench, source, detector, picture
        self.tolerance, self.methods, self.error = tolerance_of(bench), dict[str, None](), 0.0
        self._known: dict[Any, PointSpread] = {}
        self._plans, self.blur = PlanCache(), PixelBlur((0.0, 0.0), (0.0, 0.0))
        self._rim_error = math.inf, 1.0  # the last estimate that was measured, and the measure over the estimate

    def cut(self, pixel: tuple[float, float], footprint: tuple[float, float]) -> None:
        """Cut the picture's pixels into `parts` that the detector hardly resolves, given the sides of both on it.

        Only across such a part is a spread's change a small shift, and its halo that of a point.
        """
        finest = self.spot(constant(self.picture.center)).finest
        x, y = (
            math.ceil(side / (_WIDEST_PART * math.hypot(own, finest))) or 1
            for side, own in zip(footprint, pixel, strict=True)
        )
        self.parts, self.blur = (x, y), PixelBlur(pixel, (footprint[0] / x, footprint[1] / y))
        parts = x * y * math.prod(self.picture.powers.shape[-2:])
        require_memory(_BYTES_PER_PART * parts, self.bench.device, "this picture, which is many spots wide,")

    def chief_ray(self, place: Tensor) -> ChiefRay:
        """Return that of the picture's point at a place (x, y)."""
        if self.picture.is_scene:
            return ChiefRay(RayPath(with_element(self.bench, self.source, self.picture.point(place)), self.detector))
        return ChiefRay(RayPath(self.bench, self.detector, place))

    @torch.no_grad()
    def spot(self, place: Tensor) -> Spot:
        """Return the sizes of a point's image, as far as rays tell them."""
        chief = self.chief_ray(place)
        if len(names := chief.path.planes[-1].names) > 1 and chief.path.planes[-1].outlines:
            raise NeedsWaves(f"'{names[0]}' lies on the detector. Leave it out, and mask the image with it")
        wavelength = float(constant(self.bench.wavelength))
        most, least = torch.linalg.svdvals(torch.linalg.pinv(chief.lever) * chief.half).tolist()
        if not (least > 0 and chief.stop < chief.last):
            raise NeedsWaves("no stop limits the light")
        try:
            pupil = PupilWave(chief)
        except NeedsWaves:
            return Spot(0.0, wavelength / (2 * most), wavelength / (2 * least))
        blur = float((constant(pupil.landings) - chief.landing).norm(dim=-1).max())
        return Spot(0.0 if pupil.has_pixels else blur, wavelength / (2 * pupil.cone()[1]), wavelength / (2 * least))

    def at(self, place: Tensor, patch: Patch) -> PointSpread:
        """Return the spread of the point at a place."""
        if (key := (*(round(part, 13) for part in constant(place).tolist()), patch)) not in self._known:
            chief = self.chief_ray(place)
            try:
                irradiance, power = self._by_rays(chief, patch)
            except NeedsWaves:
                irradiance, power = self._by_waves(place, chief.landing, patch)
            self._known[key] = PointSpread(irradiance, power.to(irradiance.device), chief.landing)
        return self._known[key]

    def forget(self) -> None:
        """Drop the spreads that were kept."""
        self._known.clear()

    def _by_rays(self, chief: ChiefRay, patch: Patch) -> tuple[Tensor, Tensor]:
        """Plane waves serve where they agree with Huygens' integral. Elsewhere they give only the faint outer rings."""
        budget, most = (share * self.tolerance for share in (tuning.TAPER_SHARE, tuning.CUT_SHARE))
        plane_waves = DebyeSum(chief, patch.radius, budget)
        if (error := plane_waves.error) > most:
            raise NeedsWaves("two rims lie too near each other")
        irradiance = _tapered(plane_waves, patch.radius, patch)
        estimate, (measured_at, factor) = plane_waves.rim_error, self._rim_error
        if estimate > most and (not estimate < 2 * measured_at < math.inf or factor * estimate > most):
            core = min((plane_waves.blur + _CORE_RINGS * plane_waves.spot_width) / TAPER, patch.radius)
            core = patch.radius if plane_waves.has_pixels else core
            exact = _tapered(HuygensSum(chief, chief.landing, real([core] * 2), budget), core, patch)
            change = exact - (irradiance if core == patch.radius else _tapered(plane_waves, core, patch))
            spectra = (self.blur.spectrum(constant(part), patch.pitch) for part in (change, irradiance))
            self._rim_error = estimate, (factor := image_error(*spectra) / estimate)
            if factor * estimate > most:
                irradiance, factor = irradiance + change, 0.0
        self.methods["rays"], self.error = None, max(self.error, error + factor * estimate)
        return irradiance, plane_waves.power

    def _by_waves(self, place: Tensor, landing: Tensor, patch: Patch) -> tuple[Tensor, Tensor]:
        probe = _Probe(Grid(patch.axis.samples, patch.pitch, landing.tolist()), self.bench.nodes[self.detector].element)
        bench = with_element(with_element(self.bench, self.source, self.picture.point(place)), self.detector, probe)
        self.methods["waves"] = None
        metrics = self._plans.run(prepared(bench), {})[0].metrics[self.detector]
        irradiance = metrics["irradiance"].reshape(probe.view.shape).double()
        return irradiance * taper(patch.distances(irradiance.device), patch.radius), metrics["arriving"].reshape(())


def _tapered(integral: DebyeSum | HuygensSum, radius: float, patch: Patch) -> Tensor:
    """Return the irradiance within a radius. The tapered field has half its band, so it takes fewer samples."""
    pitch = 1 / (1 / integral.spot_width + _TAPER_CYCLES / ((1 - TAPER) * radius))
    line = Axis(2 * (count := int(radius / pitch)) + 1, pitch).coordinates()
    field = integral.envelope(count, pitch) if isinstance(integral, DebyeSum) else integral.envelope(line, line, _FAINT)
    field = field * taper(torch.hypot(line, line[:, None]), radius).sqrt().to(field.device)
    finer = torch.sinc((patch.axis.coordinates()[:, None] - line) / pitch).to(field)
    return squared_magnitude(finer @ field @ finer.mT)


class _Probe(Sensor):
    """Stands in for a detector, and gives the irradiance at some points and the power on the whole plane."""

    def __init__(self, view: Any, detector: Any) -> None:
        super().__init__()
        self.view, self._approach = view, detector.approach

    def approach(self) -> Any:
        return self._approach()

    def continuum(self, layout: Layout) -> Continuum:
        x, y = ((axis.first, axis.last) for axis in self.view.axes)
        return Continuum(window=(x, y), needs_power=True, is_shown=True, integrates=True)

    def measure(self, field: Any, source_power: Tensor) -> Metrics:
        return {"irradiance": resampled(field, self.view).irradiance(), "arriving": field.arriving_power()}
