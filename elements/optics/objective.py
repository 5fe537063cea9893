"""An ideal microscope objective."""

import dataclasses
from typing import Annotated, Any

from optisys import Element, Grid, Length
from optisys.arguments.indices import Index, index_at
from optisys.arguments.signatures import fold_keys
from optisys.contracts.aplanatic import AplanaticPupil, FocalPlane
from optisys.planning.bench import Bench, Link
from optisys.plugin import (
    ArgumentError,
    Assembly,
    Continuum,
    Edge,
    Kind,
    Layout,
    Light,
    brief,
    convert,
    real,
    span,
    suggest,
)

from ..common.arguments import Positive, Size

_NEAR_FOCUS = 0.1  # of the focal length: a shorter defocus is a phase on the pupil
_COVER_KEYS = {"material": Index, "thickness": Length, "corrected_for": Length}


def _to_cover(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ArgumentError(f"expected a cover such as {{material: N-BK7, thickness: 0.17 mm}}, but got {brief(value)}")
    keys = {"corrected_for": 0.0} | fold_keys(value)
    for key in keys.keys() - _COVER_KEYS.keys():
        raise ArgumentError(f"a cover has no key '{key}'. {suggest(key, _COVER_KEYS)}")
    for key in _COVER_KEYS.keys() - keys.keys():
        raise ArgumentError(f"a cover needs its '{key}'")
    cover = {key: convert(keys[key], kind) for key, kind in _COVER_KEYS.items()}
    if min(span(cover[key])[0] for key in ("thickness", "corrected_for")) < 0:
        raise ArgumentError("a cover's thickness and corrected_for cannot be negative")
    return cover


Cover = Annotated[Any, Kind(_to_cover, "{material, thickness, corrected_for}", ("object",))]


class Objective(Element):
    """An ideal aplanatic objective, after Richards and Wolf. It has no aberration anywhere in its field.

    Light arrives on its pupil, of radius f·na, and leaves from its focal plane. So the next edge's distance is the
    defocus, and that edge's `index` is the sample's; with none, the sample has the index of the immersion. The sample
    begins at the focal plane, and no surface reflects. The pupil's point ρ becomes the plane wave with n·sin θ = ρ/f.

    Polarised light turns with its rays, and keeps its power. For scalar light, |u|² near the focus stands for |E|²,
    and a detector's powers are scaled to the flux. With no grids, a short defocus is applied within the objective, so
    read the light at the end of that edge.

    Args:
        focal_length: f in m, as makers count it: their tube lens's focal length over the magnification.
        na: the numerical aperture n·sin θ. Toward a sample, it must be below that sample's index.
        index: of the immersion, or a material's name. By default the system's.
        cover: glass before the focus, as `{material, thickness, corrected_for}`. Only the difference of those two
            thicknesses aberrates; `corrected_for` is 0 by default. The focal plane is the paraxial one.
        reverse: sends the light from the focal plane to the pupil. The edge before it is then the defocus.
        focus_depth: how far the objective is moved toward the sample, in m, from focusing on its surface.

    Example:
        >>> system = osy.System("813 nm").add("laser", el.Gaussian("10 mm", polarization="x"))
        >>> system = system.add("objective", el.Objective("20 mm", na=0.5)).add("focus", el.Detector("30 um"))
        >>> metrics = system.connect("laser", "objective").connect("objective", "focus")().metrics["focus"]
        >>> print(f"{metrics['power']:.2f} W")  # the pupil passes 1 − e⁻²
        0.86 W
    """

    def __init__(
        self,
        focal_length: Size,
        na: Positive,
        index: Index = None,
        cover: Cover = None,
        reverse: bool = False,
        focus_depth: Length = 0.0,
    ) -> None:
        super().__init__()
        if real(focal_length).ndim or real(na).ndim:
            raise ArgumentError("focal_length and na cannot be batched. Give one value for each")
        self.focal_length, self.na, self.index, self.cover = focal_length, na, index, cover
        self.reverse, self.focus_depth = reverse, focus_depth

    def forward(self, field: Light) -> Any:
        return self.assemble(field.grid)(field)

    def continuum(self, layout: Layout) -> Continuum | None:
        return None

    def prepare_for(self, layout: Layout) -> None:
        self._immersion(layout.wavelength, layout.index)

    def assemble(self, grid: Grid | None) -> Assembly:
        """The parts stand empty until the edges, and so the sample, are known."""
        chain = Assembly().then("pupil", 0.0, _Socket(), None)
        return chain.then("exit" if self.reverse else "focus", 0.0, None, None)

    def _immersion(self, wavelength: Any, surrounding: Any) -> Any:
        """Return its index, once the cone is known to pass that and the cover."""
        immersion = surrounding if self.index is None else index_at(self.index, wavelength)
        if span(self.na)[1] >= span(immersion)[0]:
            raise ArgumentError(
                f"na: {span(self.na)[1]:g} needs an immersion of a higher index than {span(immersion)[0]:.4g}. "
                "Give the objective its index",
                "na",
            )
        if self.cover and span(self.na)[1] >= span(index_at(self.cover["material"], wavelength))[0]:
            raise ArgumentError("cover: its index must be above the na. Check its material", "cover")
        return immersion

    def _pupil(self, wavelength: Any, surrounding: Any, medium: Any, defocus: Any = 0.0) -> AplanaticPupil:
        """Return the pupil for a focus in some medium."""
        immersion = real(self._immersion(wavelength, surrounding), "cpu")
        layers: tuple[Any, ...] = (-real(self.focus_depth, "cpu"), immersion)
        if self.cover:  # more glass takes the place of as much immersion as keeps the paraxial focus
            glass = real(index_at(self.cover["material"], wavelength), "cpu")
            excess = real(self.cover["thickness"], "cpu") - real(self.cover["corrected_for"], "cpu")
            layers = layers[0] - excess * immersion / glass, immersion, excess, glass
        focal_length = real(self.focal_length, "cpu") * real(medium, "cpu")
        leaves_in = surrounding if self.reverse else _one_index(medium)
        return AplanaticPupil(focal_length, self.na, defocus, medium, leaves_in, self.reverse, layers)


def sample_index(link: Link, immersion: Any) -> Any:
    """Return the index of the medium on an edge at an objective's focal plane."""
    return immersion if link.edge.index is None else link.index


def is_plain_space(link: Link) -> bool:
    """Whether an edge is exact free space and nothing else."""
    edge = link.edge
    return edge.propagator.ends_in_free_space and edge.propagator.takes_carriers and not edge.formalism


class _Socket(Element):
    """Stands for an objective's pupil, and wires the objective into its bench."""

    def _rewire(self, bench: Bench, name: str, fed: set[str]) -> None:
        node, entrance = bench.nodes[name], name.removesuffix(".pupil")
        lens: Any = node.owner
        focus = entrance if lens.reverse else f"{entrance}.focus"
        outer = [n for n, link in enumerate(bench.links) if (link.end if lens.reverse else link.start)[0] == focus]
        is_lit = outer or focus in fed or not lens.reverse
        if not is_lit and sum(link.end[0] == f"{entrance}.exit" for link in bench.links) > 1:  # by dipoles alone
            bench.links = [link for link in bench.links if link.start[0] not in (entrance, name)]
            del bench.nodes[entrance], bench.nodes[name]
            return
        medium, defocus = _take_in_edges(bench, lens, outer, lens._immersion(bench.wavelength, node.medium))
        carrier = _one_index(medium)
        plane = FocalPlane(carrier, medium) if lens.reverse else FocalPlane(medium)
        pupil = lens._pupil(bench.wavelength, node.medium, medium, defocus)
        bench.nodes[name] = dataclasses.replace(node, element=pupil, label="pupil")
        bench.nodes[focus] = dataclasses.replace(bench.nodes[focus], element=plane)
        ends = (focus, name) if lens.reverse else (name, focus)
        number = next(n for n, link in enumerate(bench.links) if (link.start[0], link.end[0]) == ends)
        transform = Edge(lens.focal_length / carrier, "fraunhofer", focal_length=lens.focal_length * carrier)
        bench.links[number] = dataclasses.replace(bench.links[number], edge=transform, medium=carrier)


def _one_index(index: Any) -> Any:
    """The Fourier transform is the same in every medium, and runs in one for a whole batch."""
    return span(index)[1] if real(index).ndim else index


def _take_in_edges(bench: Bench, lens: Objective, numbers: list[int], immersion: Any) -> tuple[Any, Any]:
    """Return the medium in which to form the focus, and the defocus that has been taken off these edges."""
    for number in numbers:
        link = bench.links[number]
        bench.links[number] = dataclasses.replace(link, medium=sample_index(link, immersion))
    samples = [bench.links[number].index for number in numbers]
    is_reflected = any(span(sample)[0] <= span(lens.na)[1] for sample in samples)
    if is_reflected and not lens.reverse:
        raise ArgumentError(
            f"na: light past the sample's index of {min(span(sample)[0] for sample in samples):.4g} is totally "
            "reflected, and fades within a wavelength. Give an na a little below that index"
        )
    if is_reflected or len({span(sample) for sample in samples}) != 1:
        return immersion, 0.0
    link = bench.links[numbers[0]]
    is_near = max(map(abs, span(link.edge.distance))) < _NEAR_FOCUS * span(lens.focal_length)[0]
    if len(numbers) > 1 or link.edge.side_view or not (is_near and is_plain_space(link)):
        return samples[0], 0.0
    bench.links[numbers[0]] = dataclasses.replace(link, edge=link.edge._with_values({"distance": 0.0}))
    return samples[0], link.edge.distance
