"""Putting the report's page together."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import torch
from matplotlib.figure import Figure

import optisys
from optisys.contracts.edge import Edge
from optisys.contracts.element import Element
from optisys.contracts.sensor import Sensor
from optisys.execution.result import Result
from optisys.execution.sections import side_view
from optisys.fields.field import Field
from optisys.fields.vector_field import VectorField
from optisys.files.results import file_stems
from optisys.files.system import System
from optisys.numerics.tensors import span
from optisys.planning.plan import Plan, TextTable, edge_table, node_table, tolerance_remarks
from optisys.planning.summary import type_name
from optisys.reporting import pictures
from optisys.reporting.bench_picture import bench_figure
from optisys.reporting.colour import VISIBLE, colour_figure, srgb
from optisys.reporting.diagram import diagram
from optisys.reporting.lens_picture import section_figure
from optisys.reporting.metric_text import metric_texts
from optisys.reporting.pictures import Marks
from optisys.runtime.places import at
from optisys.runtime.units import format_si
from optisys.sampling.beam_envelope import EnvelopePlane, beam_envelope

_TWO_MEASURES = "The flux is what a meter reads, and |E|² is what atoms feel."
_CAMERA_UNITS = ("counts", "counts"), ("electrons", "electrons"), ("image", "W")
_MOST_PLANES = 24
_MOST_MEMBERS = 5


@dataclass(frozen=True)
class Picture:
    """A PNG with its caption."""

    content: bytes
    caption: str = ""

    @classmethod
    def of(cls, figure: Figure, caption: str = "") -> "Picture":
        return cls(pictures.png(figure), caption)

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.content).decode()


@dataclass
class Section:
    """A titled part of a page."""

    title: str
    note: str = ""
    pictures: list[Picture] = field(default_factory=list)
    table: TextTable | None = None


@dataclass
class Report:
    """A run of a system. `sections` go before the light, such as those of an optimisation.

    `measured` has the errors of the edges that were verified, by name.
    """

    title: str
    system: System
    result: Result
    plan: Plan
    measured: dict[str, float]
    settings: list[str]
    warnings: list[str]
    seconds: float
    sections: list[Section] = field(default_factory=list)


def write_report(report: Report, folder: Path) -> None:
    """Write `report.html`, and each detector's first picture as `<detector>.png`."""
    system, result = report.system, report.result
    detectors = [name for name in result.metrics if name in result][:_MOST_PLANES]
    others = [name for name in result if name not in result.metrics][: _MOST_PLANES - len(detectors)]
    with torch.no_grad():
        planes = {name: _plane(report, name) for name in result if name in {*detectors, *others}}
    stems = file_stems(list(result.metrics))
    for name in detectors:
        (folder / f"{stems[name]}.png").write_bytes(planes[name].pictures[0].content)
    wavelengths = torch.as_tensor(system.wavelength, dtype=torch.float64).flatten().tolist()
    facts = [
        ", ".join(map(format_si, wavelengths[:8])) + (", …" if len(wavelengths) > 8 else ""),
        f"{str(system.dtype).removeprefix('torch.')} on {system.device}",
        f"run in {report.seconds:.2g} s" if report.seconds < 100 else f"run in {report.seconds:.0f} s",
        *report.settings,
    ]
    unshown = len(result) - len(planes)
    sections = [
        *report.sections,
        *_bench_view(report),
        *(planes[name] for name in detectors),
        *_side_views(report),
        *(planes[name] for name in others),
        Section(
            "Steps through free space",
            "Errors are relative L2 errors of the field, step by step.",
            table=edge_table(report.plan, report.measured),
        ),
        Section(
            "Grids",
            " ".join(
                [
                    *tolerance_remarks(report.plan, report.measured),
                    *[f"{unshown} more planes have no picture here."] * bool(unshown),
                ]
            ),
            table=node_table(report.plan, result.readings),
        ),
    ]
    metrics = {detector: metric_texts(found) for detector, found in result.metrics.items()}
    write_page(folder / "report.html", report.title, system, facts, report.warnings, sections, metrics)


def write_page(
    path: Path,
    title: str,
    system: System,
    facts: list[str],
    warnings: list[str],
    sections: list[Section],
    metrics: dict[str, dict[str, str]] | None = None,
) -> None:
    """Write a self-contained page. All text is escaped."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("page.html")
    content: dict[str, Any] = {"title": title, "facts": facts, "warnings": warnings, "sections": sections}
    content |= {"description": system._provenance.description, "diagram": diagram(system), "metrics": metrics or {}}
    path.write_text(template.render(content, version=optisys.__version__), encoding="utf-8")


def _bench_view(report: Report) -> list[Section]:
    stations, stretches = beam_envelope(*report.system._bench()) if report.plan.tolerance else ([], [])
    note = "The beam's outline, to 1.5 waists or to the first dark fringe of a stop, which is drawn in black."
    side = (
        [Section("The bench from the side", note, [Picture.of(bench_figure(stations, stretches))])] if stretches else []
    )
    return [*side, *_lens_sections(report, stations)]


def _lens_sections(report: Report, stations: list[EnvelopePlane]) -> Iterator[Section]:
    """Draw each thick element with a collimated beam as wide as the light that enters it."""
    note = (
        "Rays and wavefront are those of a collimated beam along the axis. Terms are Noll's, about the paraxial focus."
    )
    for station in stations:
        for name in (name for name in station.names if name in report.system):
            element = report.system[name]
            if (
                isinstance(element, Element)
                and station.radius
                and (found := element.report_section(report.system._layout_on(None), station.radius))
            ):
                table: TextTable = ["figure", "value"], found["figures"]
                yield Section(f"{name} in section", note, [Picture.of(section_figure(found))], table)


@torch.no_grad()
def _side_views(report: Report) -> list[Section]:
    sections: list[Section] = []
    if not any(edge.side_view for edge in report.system.modules() if isinstance(edge, Edge)):
        return []
    bench = report.system._planned()[0]
    names = bench.result_names()
    for link in bench.links:
        if link.edge.side_view and names[link.start] and names[link.start][0] in report.result:
            light, edge = report.result[names[link.start][0]], link.edge
            if light._is_too_coarse:
                note = "It needs the whole field where the edge starts. Put a `plane` there, or give that node a grid."
                sections.append(Section(f"Side view of {link.place}", note))
                continue
            distances = torch.linspace(0, span(edge.distance)[1], edge.side_view, dtype=torch.float64)
            window = max(light.grid, report.plan.grids[link.end[0]], key=lambda grid: grid.size[0]).plain()
            with at(f"the side view of {link.place}"):
                view = side_view(light, distances, window, index=link.index)
            irradiance = view.total(view.irradiance(), 2).reshape(len(distances), -1, len(window.x))[:, 0]
            picture = Picture.of(pictures.side_figure(irradiance, distances, window.x))
            note = "Irradiance through the window's centre, on a power-law colour scale."
            sections.append(Section(f"Side view of {link.place}", note, [picture]))
    return sections


def _plane(report: Report, name: str) -> Section:
    node = name if name in report.system else name.rpartition(".")[0]
    element, light = report.system[node], report.result[name]
    is_sensor = isinstance(element, Sensor)
    note = f"{type_name(element)}: the light {'on it' if is_sensor else 'that leaves it'}, {light.grid}."
    section = Section(name, note, list(_light_pictures(light, element, report.result.metrics.get(name, {}))))
    if report.plan.tolerance and isinstance(light, Field) and not light._is_too_coarse:
        section.pictures.append(Picture.of(pictures.wavefront_figure(light)))
    if phase := element.report_phase(report.plan.grids[node]):
        section.pictures.append(Picture.of(pictures.phase_figure(pictures.pick(phase[0], 0), phase[1])))
    return section


def _light_pictures(light: Any, element: Any, metrics: dict[str, torch.Tensor]) -> Iterator[Picture]:
    is_sensor = isinstance(element, Sensor)
    sites = element.report_marks() if is_sensor else None
    marks = Marks(*sites) if sites else None
    irradiance = light.total(light.irradiance(), 2) if is_sensor else light.total(light.transverse_irradiance(), 2)
    intensity = light.total(light.intensity(), 2) if is_sensor and isinstance(light, VectorField) else None
    count = irradiance.shape[:-2].numel()
    is_summed = light._mixture.weights is not None
    wavelengths = [] if is_summed else light.wavelength.expand(irradiance.shape[:-2]).flatten().tolist()
    for member in range(min(count, _MOST_MEMBERS if is_sensor else 1)):
        caption = f"{member + 1} of {count} in the batch" if count > 1 else ""
        caption += f", at {format_si(wavelengths[member])}" if caption and wavelengths else ""
        caption = ". ".join(filter(None, [caption, _TWO_MEASURES * (intensity is not None)]))
        felt = None if intensity is None else pictures.pick(intensity, member)
        yield Picture.of(pictures.light_figure(pictures.pick(irradiance, member), light.grid, marks, felt), caption)
        if marks is not None and "site_powers" in metrics:
            caption = (
                "White circles mark the sites that are on, and blue ones those that are off. The tables list the sites "
                "as the pattern does, before any magnification."
            )
            caption += " They compare the intensities at the sites' points." * ("intensities" in metrics)
            powers = metrics.get("intensities", metrics["site_powers"])
            powers = powers.unsqueeze(-2) if marks.lit.ndim == 1 else powers
            yield Picture.of(pictures.sites_figure(pictures.pick(powers, member), torch.atleast_2d(marks.lit)), caption)
        if is_sensor and is_summed and light.grid.even and 1 not in light.grid.samples:
            yield from _in_colour(light, member)
        if "image" in metrics:
            name, unit = next(item for item in _CAMERA_UNITS if item[0] in metrics)
            values = metrics[name] if metrics[name].ndim == metrics["image"].ndim else metrics[name].sum(-3)
            yield Picture.of(pictures.image_figure(pictures.pick(values, member), unit))
        if is_sensor and isinstance(light, VectorField):
            caption = "The components, and the polarisation where there is light."
            yield Picture.of(pictures.components_figure(light, member), caption)


def _in_colour(light: Any, member: int) -> Iterator[Picture]:
    if VISIBLE[0] <= span(light.wavelength)[0] < span(light.wavelength)[1] <= VISIBLE[1]:
        spectrum = light.irradiance().sum(-4) if light._mixture.has_modes else light.irradiance()
        levels = srgb(pictures.pick(spectrum, member, 3), light.wavelength.detach(), light._mixture.weights.detach())
        yield Picture.of(colour_figure(levels, light.grid), "In sRGB, as the eye would see it.")
