"""Real lenses and plates."""

import re
from typing import Any, Literal, cast

import torch
from torch import Tensor

from optisys import Element, Grid, LengthPair, Wavelength, refractive_index
from optisys.plugin import (
    ArgumentError,
    Assembly,
    Continuum,
    Layout,
    Light,
    convert,
    real,
    span,
    warn,
)

from ..common.arguments import Size, SlantPair
from .eikonal_propagator import EikonalPropagator
from .flat_stack import as_plates, is_small_and_flat
from .paraxial import paraxial_focus
from .prescription import (
    FLAT,
    Catalogs,
    Coating,
    LensFile,
    Material,
    Stops,
    Surface,
    Surfaces,
    doubts_about,
    index_of,
    indices_of,
    is_mirror,
    media_of,
    require_single,
    to_surfaces,
    turned_round,
    with_changes,
)
from .rims import free_space_between, stops_of, with_outer_stops
from .section import lens_report
from .surface_sequence import LensSegment, Place
from .zemax import read_zemax

_USUAL_BEAM = 1e-3  # in metres, for a lens with no aperture


class VertexPlane(Element):
    """The first or the last plane of a lens, with the material that light leaves in, if that is not the system's."""

    reads_transverse = True

    def __init__(self, material: Any = None, catalogs: Any = ()) -> None:
        super().__init__()
        self.material, self.catalogs = material, catalogs

    def forward(self, field: Light) -> Light:
        return field if self.material is None else field.in_medium(self.output_layout(field.layout).index)

    def output_layout(self, layout: Layout) -> Layout:
        if self.material is None:
            return layout
        return layout.replace(index=index_of(self.material, layout.wavelength, self.catalogs))

    def medium_behind(self) -> Any:
        """An edge could not name a model glass, or one from a catalogue."""
        is_private = isinstance(self.material, dict) or (isinstance(self.material, str) and self.catalogs)
        return None if is_private else self.material

    def continuum(self, layout: Layout) -> Continuum:
        return Continuum() if self.material is None else Continuum(self.forward, keeps_power=True)


class ThickElement(Element):
    """The base of elements that consist of surfaces. A subclass gives its `prescription`."""

    in_system_medium = True
    reads_transverse = True

    def prescription(self) -> LensSegment:
        """Return its `surfaces` in the order of the light, with the other keys of a `LensSegment`."""
        raise NotImplementedError

    def forward(self, field: Light) -> Any:
        return self.assemble(field.grid)(field)

    def continuum(self, layout: Layout) -> Continuum | None:
        return None

    def prepare_for(self, layout: Layout) -> None:
        self._require_materials(layout.wavelength)

    def assemble(self, grid: Grid | None) -> Any:
        """Each rim is a stop in a plane of its own, and rays lead from one such plane to the next."""
        lens = self.prescription()
        surfaces, chain = lens["surfaces"], Assembly()
        if grid is not None:
            chain = chain.then("entrance", 0.0, VertexPlane(), None)
        chain, here = with_outer_stops(chain, lens, self._outer_stops(), "before"), cast(Place, (0, None, None))
        if is_small_and_flat(lens) and not self._outer_stops():
            return as_plates(chain, lens).then("exit", 0.0, VertexPlane(), grid)
        last = VertexPlane(media_of(surfaces, lens.get("before"))[-1], lens["catalogs"])
        has_stops_behind = any("behind" in item for item in self._outer_stops())
        end = ("last vertex" if has_stops_behind else "exit", (len(surfaces), None, None), last)
        for name, place, element in (*stops_of(lens), end):
            own = grid if name == "exit" else None
            if place == here:
                chain = chain.then(name, 0.0, element, own)
                continue
            if (distance := free_space_between(lens, here, place)) is not None:
                chain, here = chain.then(name, distance, element, own), place
                continue
            ends = [min(passed, len(surfaces) - 1) if number is None else number for passed, number, _ in (here, place)]
            length = sum(abs(span(item["thickness"])[0]) for item in surfaces[ends[0] : ends[1]])
            chain, here = (
                chain.then(name, length, element, own, method=EikonalPropagator(lens | {"start": here, "stop": place})),
                place,
            )
        if has_stops_behind:
            chain = with_outer_stops(chain, lens, self._outer_stops(), "behind").then("exit", 0.0, last, grid)
        return chain

    def _outer_stops(self) -> tuple[Surface, ...]:
        return ()

    def _index_before(self, wavelength: Tensor) -> Tensor | None:
        lens = self.prescription()
        return None if lens.get("before") is None else index_of(lens["before"], wavelength, lens["catalogs"])

    def report_section(self, layout: Layout, radius: float) -> dict[str, Any] | None:
        return lens_report(self.prescription(), layout, radius)

    def _require_materials(self, wavelength: Tensor) -> None:
        lens = self.prescription()
        films = () if isinstance(lens["coating"], str) else lens["coating"]
        self._index_before(wavelength)
        for item in (*(item for item in lens["surfaces"] if not is_mirror(item)), *films):
            if item.get("material") is not None:
                index_of(item["material"], wavelength, lens["catalogs"])


class Lens(ThickElement):
    """A real lens or mirror system, given by its prescription.

    The field is decomposed into waves whose rays are traced through the surfaces, and is rebuilt from their optical
    paths and amplitudes, to the system's tolerance. It enters on the plane of the first vertex, and leaves on that of
    the last. It makes one pass, with no ghost reflections. The lens needs no grid, and a system that has one is solved
    as a continuous system, as if it had a `tolerance`.

    Args:
        surfaces: a list of mappings, with lengths in m. Each has a `radius` of curvature, positive if its centre lies
            toward +z, which may be `infinite` or (x, y); the `thickness` and the `material` behind it; and any of
            `conic`, `aspheric`, `diameter`, `inner_diameter`, `size`, `aperture_center`, `center`, `tilt`,
            `focal_length`, `off_axis`, `q_con`, `q_bfs`, `q_radius` and `diffractive`. Behind the material `mirror`,
            thicknesses change sign.
        file: a Zemax `.zmx` file, in place of `surfaces`.
        reverse: sends the light from the last surface to the first. The surfaces keep their numbers.
        center: the position (x, y) of its axis, in m.
        tilt: the angles (x, y) in rad about the first vertex. A positive one moves the +x or +y side along the beam.
        coating: `ideal` reflects nothing; `none` has the Fresnel losses; a list of films `{material, thickness}`, from
            the outside in, coats each surface that meets the system's medium. Scalar light counts as s-polarised.
        catalogs: Zemax `.agf` glass catalogues, which are searched before the built-in materials.
        material_before: the medium before the first surface, if it is not the system's. By default a file's.
        stops: apertures outside the lens, each with its distance `before` the first vertex or `behind` the last, in m,
            and any of `diameter`, `inner_diameter`, `size` and `center`. By default a file's.

    Example:
        >>> singlet = el.Lens([{"radius": "50 mm", "thickness": "6 mm", "material": 1.5}, {"radius": "infinite"}])
        >>> print(f"{singlet.effective_focal_length('633 nm') * 1e3:.2f} mm")  # f = R / (n − 1)
        100.00 mm
        >>> print(f"{singlet.back_focal_length('633 nm') * 1e3:.2f} mm")  # f − thickness / n
        96.00 mm
    """

    material_before: Any = None  # for a lens that was pickled without them
    stops: Any = None

    def __init__(
        self,
        surfaces: Surfaces = None,
        file: LensFile = None,
        reverse: bool = False,
        center: LengthPair = 0.0,
        tilt: SlantPair = 0.0,
        coating: Coating = "ideal",
        catalogs: Catalogs = None,
        material_before: Material = None,
        stops: Stops = None,
    ) -> None:
        super().__init__()
        if (file is None) != isinstance(surfaces, tuple):
            raise ArgumentError("a lens needs either a list of surfaces or a file. Give one of them")
        require_single({"center": center, "tilt": tilt})
        if file is not None:
            found = read_zemax(file, catalogs or ())
            surfaces, stops = with_changes(found.surfaces, surfaces or {}), found.stops if stops is None else stops
            material_before = found.material_before if material_before is None else material_before
        self.material_before, self.stops = material_before, stops
        self.surfaces, self.file, self.reverse, self.center, self.tilt = surfaces, file, reverse, center, tilt
        self.coating, self.catalogs = coating, catalogs
        self._require_materials(real([]))

    def prescription(self) -> LensSegment:
        surfaces, before = self.surfaces, self.material_before
        surfaces, before = turned_round(surfaces, before) if self.reverse else (surfaces, before)
        lens = {"center": self.center, "tilt": self.tilt, "coating": self.coating, "catalogs": self.catalogs or ()}
        return {"surfaces": surfaces, "before": before, **lens}

    def _is_quicker_by_rays(self) -> bool:
        return any("diffractive" in item for item in self.surfaces)

    def _outer_stops(self) -> tuple[Surface, ...]:
        stops, other = self.stops or (), {"before": "behind", "behind": "before"}
        turned = tuple({other.get(key, key): value for key, value in item.items()} for item in stops[::-1])
        return turned if self.reverse else stops

    def effective_focal_length(
        self, wavelength: Any, index: Any = 1.0, axis: Literal["x", "y"] | None = None
    ) -> Tensor:
        """Return the reciprocal of the paraxial power, in m, on the unfolded path. It is differentiable.

        Args:
            wavelength: in air, in m or with a unit. A list gives a result of its shape.
            index: the refractive index of the surrounding medium, or a material's name.
            axis: `x` or `y`, for a lens with cylindrical surfaces. By default the only one along which it has power.
        """
        return 1 / self._paraxial(wavelength, index, axis)[0]

    def back_focal_length(self, wavelength: Any, index: Any = 1.0, axis: Literal["x", "y"] | None = None) -> Tensor:
        """Return the distance in m from the last vertex to the paraxial focus.

        The arguments are those of `effective_focal_length`.
        """
        power, product = self._paraxial(wavelength, index, axis)
        return product / power

    def front_focal_length(self, wavelength: Any, index: Any = 1.0, axis: Literal["x", "y"] | None = None) -> Tensor:
        """Return the distance in m from the front focus to the first vertex. It is positive for a converging lens.

        The arguments are those of `effective_focal_length`.
        """
        power, product = self._paraxial(wavelength, index, axis, is_turned=True)
        return product / power

    def continuum(self, layout: Layout) -> Continuum | None:
        """Said again, since hooks that are newer than an element's continuum are not asked with no grid."""
        return None

    def prepare_for(self, layout: Layout) -> None:
        super().prepare_for(layout)
        notes = read_zemax(self.file, self.catalogs or ()).notes if self.file else ()
        for doubt in (*notes, *doubts_about(self.surfaces, self.material_before)):
            warn(doubt)

    def variable_bounds(self, argument: str) -> tuple[Tensor | None, Tensor | None] | None:
        """A thickness keeps its sign."""
        found = re.fullmatch(r"surfaces\.(\d+)\.thickness", argument)
        if not (found and (thickness := span(self.surfaces[int(found[1])]["thickness"])[0])):
            return super().variable_bounds(argument)
        return (real(0.0), None) if thickness > 0 else (None, real(0.0))

    def _variable_scale(self, argument: str, layout: Layout) -> float | None:
        """A diffractive term changes the phase by a radian at the rim of the narrowest aperture."""
        found = re.fullmatch(r"surfaces\.\d+\.diffractive\.coefficients\.(\d+)", argument)
        widths = [span(item["diameter"])[0] for item in (*self.surfaces, *(self.stops or ())) if "diameter" in item]
        return (min(widths, default=_USUAL_BEAM) / 2) ** -int(found[1]) if found else None

    def current_arguments(self) -> dict[str, Any]:
        """A file's surfaces are spelt out, so that each has an address."""
        given = super().current_arguments()
        read = {key: getattr(self, key) for key in ("material_before", "stops") if key in given}
        return given | read | {"surfaces": self.surfaces, "file": None}

    def design_arguments(self, layout: Layout) -> dict[str, Any]:
        """The file stands for the surfaces again, if they are still its own."""
        found = read_zemax(self.file, self.catalogs or ()) if self.file else None
        if found is None or repr(self.surfaces) != repr(found.surfaces):
            return {}
        same = {
            key: None for key in ("material_before", "stops") if repr(getattr(self, key)) == repr(getattr(found, key))
        }
        return {"surfaces": None, "file": self.file, **same}

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "file" and "file" in vars(self):
            raise ArgumentError("a lens reads its file once. Make a new lens, or load the system with an override")
        is_plain = name == "surfaces" and "surfaces" in vars(self)
        super().__setattr__(name, to_surfaces(value) if is_plain else value)

    def _paraxial(
        self, wavelength: Any, index: Any, axis: str | None, is_turned: bool = False
    ) -> tuple[Tensor, Tensor]:
        lens, wavelength = self.prescription(), real(convert(wavelength, Wavelength), "cpu")
        if is_turned:
            lens["surfaces"], lens["before"] = turned_round(lens["surfaces"], lens["before"])
        indices = indices_of(lens, wavelength, refractive_index(index, wavelength))
        x, y = (paraxial_focus(lens["surfaces"], indices, wavelength, number) for number in range(2))
        if axis is None and any(span(x[0])) and any(span(y[0])) and not torch.allclose(x[0], y[0], rtol=1e-7, atol=0):
            raise ArgumentError("this lens has different powers along x and y. Give axis='x' or axis='y'")
        power, product = x if axis == "x" or (axis is None and any(span(x[0]))) else y
        return power + 0 * wavelength, product


class Slab(ThickElement):
    """A plane-parallel plate, such as a cover slip, a window or a Brewster plate.

    Each plane wave is refracted and delayed exactly. A beam far from its focus is carried by rays instead, within the
    tolerance. The light makes one pass, so there are no etalon fringes. A slab commutes with free space, so a system
    with no grids applies it at the end of the next edge.

    Args:
        thickness: in m, along its own normal.
        material: a refractive index, or a material's name.
        tilt: the angles (x, y) in rad about the middle of its first face. With `[t, 0]`, x is the p polarisation, and
            the next edge starts thickness·cos t farther along z. One angle tilts it along both x and y.
        coating: `ideal` reflects nothing; `none` has the Fresnel losses; or a list of films, as for `Lens`.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm")).add("meter", el.Detector())
        >>> system = system.add("window", el.Slab("3 mm", material=1.5, coating="none"))
        >>> metrics = system.connect("laser", "window").connect("window", "meter")().metrics["meter"]
        >>> print(f"{metrics['power']:.3f} W")  # (1 − 0.04)², for two bare faces
        0.922 W
    """

    def __init__(self, thickness: Size, material: Material, tilt: SlantPair = 0.0, coating: Coating = "ideal") -> None:
        super().__init__()
        if is_mirror({"material": material}):
            raise ArgumentError("material: a slab transmits. Use a lens with one surface for a mirror", "material")
        require_single({"thickness": thickness, "material": material, "tilt": tilt})
        self.thickness, self.material, self.tilt, self.coating = thickness, material, tilt, coating
        self._require_materials(real([]))

    def prescription(self) -> LensSegment:
        surfaces = FLAT | {"thickness": self.thickness, "material": self.material}, FLAT
        lens = {"center": (0.0, 0.0), "tilt": self.tilt, "coating": self.coating, "catalogs": ()}
        return {"surfaces": surfaces, "is_slab": True, **lens}

    def report_section(self, layout: Layout, radius: float) -> None:
        return None
