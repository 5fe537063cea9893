"""An acousto-optic deflector."""

import bisect
import dataclasses
import math
from collections.abc import Sequence
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Element, LengthPair
from optisys.arguments.signatures import fold_keys
from optisys.planning.bench import Bench, Node, stages_of
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Count,
    Edge,
    Kind,
    Layout,
    Light,
    ResourceError,
    brief,
    constant,
    convert,
    over_plane,
    phasor,
    real,
    span,
    split_pair,
    squared_magnitude,
    suggest,
)

from ..common.arguments import Number, Rotation, Slope
from ..common.placement import from_center

Frequency = Annotated[Any, Kind.quantity("frequency", positive=True)]
Speed = Annotated[Any, Kind.quantity("speed", positive=True)]

_TONE_KEYS = {"frequency": Frequency, "amplitude": Number, "phase": Annotated[Any, Kind.quantity("angle")]}
_SAME_SHIFT = 1e-3  # Hz
_MOST_SHIFTS = 4096


def _to_tone(value: Any) -> dict[str, Any]:
    keys = {"amplitude": 1.0, "phase": 0.0} | (fold_keys(value) if isinstance(value, dict) else {"frequency": value})
    for key in keys.keys() - _TONE_KEYS.keys():
        raise ArgumentError(f"a tone has no key '{key}'. {suggest(key, _TONE_KEYS)}")
    if "frequency" not in keys:
        raise ArgumentError("a tone needs its 'frequency'")
    tone = {key: convert(keys[key], kind) for key, kind in _TONE_KEYS.items()}
    if any(real(item).ndim for item in tone.values()):
        raise ArgumentError("a tone cannot be batched. Give one value for each key, and a list for several tones")
    return tone


def _to_tones(value: Any) -> tuple[dict[str, Any], ...]:
    if isinstance(value, dict) and "count" in (keys := fold_keys(value)):
        if keys.keys() != {"count", "center", "spacing"}:
            raise ArgumentError(f"evenly spaced tones are {{count, center, spacing}}, but got {brief(value)}")
        count, (middle, step) = (
            convert(keys["count"], Count),
            (convert(keys[key], Frequency) for key in ("center", "spacing")),
        )
        value = [middle + (number - (count - 1) / 2) * step for number in range(count)]
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    tones = tuple(map(_to_tone, value if is_list else [value]))
    if not any(any(span(tone["amplitude"])) for tone in tones):
        raise ArgumentError("expected at least one tone whose amplitude is not zero")
    return tones


Tones = Annotated[
    Any, Kind(_to_tones, "frequencies, or {frequency, amplitude, phase}", ("number", "string", "array", "object"))
]


class AOD(Element):
    """An ideal acousto-optic deflector, which sends all the light into the first orders of its tones.

    The z axis follows the order of the centre frequency f₀. A tone f leaves at the sine λ·(f − f₀)/v toward +x, and is
    shifted by f. The tones share the power as their squared amplitudes. Light of equal total shift interferes, as
    behind two crossed deflectors. Other light adds in power, so each shift is a mode of the field, in rising order.

    Args:
        tones: a list of frequencies in Hz, or of `{frequency, amplitude, phase}`; or `{count, center, spacing}`.
        center_frequency: f₀ in Hz.
        velocity: v, the speed of sound in m/s; about 650 in tellurium dioxide.
        rotation: the direction of the deflection in rad, from +x toward +y.
        center: (x, y) in m, where each tone adds its `phase` to the light.

    Example:
        >>> aod = el.AOD(["98 MHz", "103 MHz"], center_frequency="100 MHz", velocity="650 m/s")
        >>> spots = el.SiteArray([["-2 mm", 0], ["3 mm", 0]], radius="2 mm")  # λz·(f − f₀)/v
        >>> system = osy.System("650 nm").add("laser", el.Gaussian("0.5 mm")).add("aod", aod).add("spots", spots)
        >>> result = system.connect("laser", "aod").connect("aod", "spots", "1 m")()
        >>> result.metrics["spots"]["site_powers"].round(decimals=2).tolist()
        [0.5, 0.5]
    """

    def __init__(
        self,
        tones: Tones,
        center_frequency: Frequency,
        velocity: Speed,
        rotation: Rotation = 0.0,
        center: LengthPair = 0.0,
    ) -> None:
        super().__init__()
        if any(real(item).ndim for item in (center_frequency, velocity, rotation, *split_pair(center))):
            raise ArgumentError("a deflector cannot be batched. Give one value for each argument")
        self.tones, self.center_frequency, self.velocity = tones, center_frequency, velocity
        self.rotation, self.center = rotation, center

    def forward(self, field: Light) -> Any:
        raise ArgumentError(
            "a deflector's light interferes by its frequency, which a system keeps track of. Run it in one"
        )

    def _column(self, key: str) -> Tensor:
        return torch.stack([real(tone[key], "cpu") for tone in self.tones])

    def _wavenumbers(self) -> Tensor:
        return (
            2 * math.pi * (self._column("frequency") - real(self.center_frequency, "cpu")) / real(self.velocity, "cpu")
        )

    def _rewire(self, bench: Bench, name: str, fed: set[str]) -> None:
        """Follow the shifts through the whole bench, for all its deflectors at once."""
        graph, arriving, leaving = bench.graph(), dict[str, list[float]](), dict[str, list[float]]()
        for stage in stages_of(graph):
            deflectors = [key for key in stage if isinstance(bench.nodes[key].element, AOD)]
            if deflectors and (len(stage) > 1 or graph.has_edge(stage[0], stage[0])):
                raise ArgumentError("in a loop, a deflector would shift the light without end. Put it outside")
            shifts = [shift for key in stage for start in graph.pred[key] for shift in leaving.get(start, ())]
            shifts = _distinct(shifts + [0.0] * (not shifts or bool(fed & {*stage})))
            arriving |= dict.fromkeys(stage, shifts)
            leaving |= dict.fromkeys(stage, shifts)
            for key in deflectors:
                element, leaving[key] = bench.nodes[key].element._for_shifts(shifts, bench.wavelength)
                bench.nodes[key] = dataclasses.replace(bench.nodes[key], element=element, label="aod")
        for key in fed:
            if len(arriving[key]) > 1:
                raise ArgumentError(f"the input '{key}' meets deflected light. Feed it into a plane before that node")
        for number, link in enumerate(list(bench.links)):
            own, joined = leaving[link.start[0]], arriving[link.end[0]]
            if len(own) < len(joined):
                start, added = bench.nodes[link.start[0]], f"{link.start[0]}.shifts on edge {number + 1}"
                grid = start.grid and start.element.output_layout(_layout(bench, start)).grid
                bench.nodes[added] = Node(
                    _Shifts(_slots(own, joined), len(joined)), grid, link.index, start.owner, label="plane"
                )
                bench.hidden.add(added)
                bench.links[number] = dataclasses.replace(link, start=(added, "out"))
                bench.links.append(
                    dataclasses.replace(link, end=(added, "in"), edge=Edge(), name=None, medium=link.index)
                )

    def _for_shifts(self, arriving: Sequence[float], wavelength: Any) -> tuple[Element, list[float]]:
        """Return the element that deflects light of these shifts, and the shifts that leave it."""
        if (sine := span(self._wavenumbers().abs())[1] * span(wavelength)[1] / (2 * math.pi)) >= 1:
            raise ArgumentError(f"a tone would leave at the sine {sine:.3g}. Check the units of the tones and velocity")
        sums = [tone + shift for tone in constant(self._column("frequency")).tolist() for shift in arriving]
        if len(sums) > _MOST_SHIFTS:
            raise ResourceError(
                f"the deflectors make {len(sums)} beams, past the limit of {_MOST_SHIFTS}. Use fewer tones"
            )
        leaving, amplitudes = _distinct(sums), self._column("amplitude") * phasor(self._column("phase"))
        amplitudes = amplitudes * squared_magnitude(amplitudes).sum().rsqrt()
        angle = real(self.rotation, "cpu")
        slopes = self._wavenumbers() * angle.cos(), self._wavenumbers() * angle.sin()
        return _Deflector(amplitudes, slopes, self.center, _slots(sums, leaving), len(leaving)), leaving


def _layout(bench: Bench, node: Node) -> Layout:
    return Layout(node.grid, bench.wavelength, node.medium, (), False, bench.dtype, bench.device)  # type: ignore[arg-type]


def _distinct(shifts: Sequence[float]) -> list[float]:
    ordered = sorted(shifts)
    return [shift for below, shift in zip([-math.inf, *ordered], ordered, strict=False) if shift - below > _SAME_SHIFT]


def _slots(shifts: Sequence[float], distinct: Sequence[float]) -> tuple[int, ...]:
    return tuple(bisect.bisect(distinct, shift) - 1 for shift in shifts)


class _Shifts(Element):
    """Adds each arriving shift into one of `count` slots. The modes of a field are [shift, mode of the sources]."""

    reads_transverse = True

    def __init__(self, slots: Any, count: Any) -> None:
        super().__init__()
        self.slots, self.count = slots, count

    def forward(self, field: Any) -> Any:
        samples, factors = field.components(), self._factors(field).to(field.dtype)
        if len(self.slots) == len(factors) and self.count == 1:
            return field.times(factors.sum(0))
        samples = samples.unflatten(
            -5, (1, len(self.slots) // len(factors), -1)
        )  # [tone, shift, mode, wavelength, ...]
        beams = (samples * factors[:, None, None, None, None]).flatten(-7, -6)
        slots = beams.new_zeros(*beams.shape[:-6], self.count, *beams.shape[-5:])
        return field.with_components(
            slots.index_add(-6, torch.tensor(self.slots, device=field.device), beams).flatten(-6, -5)
        )

    def output_layout(self, layout: Layout) -> Layout:
        if len(layout.batch_shape) < 2 or self.count == 1:
            return layout
        *others, modes, last = layout.batch_shape
        return layout.replace(batch_shape=(*others, modes * self._tones * self.count // len(self.slots), last))

    def continuum(self, layout: Layout) -> Continuum:
        return Continuum(self.forward, keeps_power=len({*self.slots}) == len(self.slots))

    def count_modes(self) -> int:
        return self.count if self.count > 1 else 0

    @property
    def _tones(self) -> int:
        return 1

    def _factors(self, light: Light) -> Tensor:
        """Return that of each tone, [tone, y, x]."""
        return real([[[1.0]]], light.device)


class _Deflector(_Shifts):
    """Its slots are those of [tone, shift]."""

    def __init__(self, amplitudes: Any, slopes: Any, center: LengthPair, slots: Any, count: Any) -> None:
        super().__init__(slots, count)
        self.amplitudes, self.slopes, self.center = amplitudes, slopes, center

    def slopes_for(self, layout: Layout) -> dict[str, Slope]:
        along_x, along_y = (part.view(-1, 1, 1, 1) for part in self.slopes)
        return {"AOD": lambda x, y: (along_x, along_y)}

    def continuum(self, layout: Layout) -> Continuum:
        return dataclasses.replace(super().continuum(layout), slope=self.slopes_for(layout)["AOD"])

    @property
    def _tones(self) -> int:
        return len(self.amplitudes)

    def _factors(self, light: Light) -> Tensor:
        places = from_center(light.grid, self.center, light.device)
        x, y = (phasor(over_plane(slope, light.device) * at) for slope, at in zip(self.slopes, places, strict=True))
        return self.amplitudes.to(light.device)[:, None, None] * x * y  # type: ignore[no-any-return]
