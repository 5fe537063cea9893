"""Draw a picture of each bundled system, and write the gallery's page.

`python docs/gallery.py hubble cavity` draws only those, and `--page` none. A system with no function in
`DRAWINGS` gets `last_detector`.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import yaml
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from PIL import Image

import optisys as osy
from optisys.runtime import registry
from optisys.runtime.units import prefixed_unit

DOCS = Path(__file__).parent
FOLDER = DOCS / "pictures" / "gallery"
EXAMPLES = {"oalqg_bench": "pillar_table"}
"""The scripts in examples/ that are not named after their system."""

_MOST_PIXELS = 600
_ENDS = (0, -1), (-1, 1)  # the first and the last sample, with the side on which each one's cell ends


class Map(NamedTuple):
    """Values, [y, x], over their peak; on a logarithmic scale if `decades` is given."""

    title: str
    values: np.ndarray
    x: np.ndarray
    y: np.ndarray
    decades: int = 0

    def draw(self, axes):
        scale, unit = prefixed_unit(max(abs(self.x).max(), abs(self.y).max()))
        extent = [(at[end] + side * (at[1] - at[0]) / 2) / scale for at in (self.x, self.y) for end, side in _ENDS]
        norm = LogNorm(10.0**-self.decades, 1, clip=True) if self.decades else Normalize(0, 1)
        shown = norm(np.maximum(self.values / self.values.max(), 1e-30))
        image = axes.imshow(shown, cmap="inferno", vmin=0, vmax=1, origin="lower", extent=extent)
        image.set_interpolation("bicubic" if len(self.x) < 200 else "antialiased")
        ticks, labels = [0, 1], [f"$10^{{-{self.decades}}}$" if self.decades else "0", "1"]
        bar = axes.figure.colorbar(image, cax=axes.inset_axes([1.03, 0, 0.04, 1]))
        bar.set_ticks(ticks, labels=labels, fontsize=9)
        bar.outline.set_visible(False)
        axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")
        axes.locator_params(nbins=4)


class Curves(NamedTuple):
    """Named curves over one axis."""

    title: str
    x: np.ndarray
    curves: dict[str, np.ndarray]
    xlabel: str
    ylabel: str

    def draw(self, axes):
        for (name, values), colour in zip(self.curves.items(), ("#e4572e", "#3f51b5", "#2e9e5b"), strict=False):
            axes.plot(self.x, values, label=name, color=colour)
        axes.set(xlabel=self.xlabel, ylabel=self.ylabel, box_aspect=1, ylim=(0, 1.3 * axes.get_ylim()[1]))
        axes.legend(frameon=False, fontsize=8, loc="upper left", ncols=2, columnspacing=1, handlelength=1.2)
        axes.spines[["top", "right"]].set_visible(False)


def light(title, field, reach=np.inf, values=None, **style):
    """Return the map of a field's irradiance, or of other values on its grid, up to `reach` from the grid's centre."""
    values = field.irradiance() if values is None else values
    values = values.detach().reshape(-1, *field.grid.shape).sum(0)
    x, y = field.grid.x, field.grid.y
    columns, rows = ((at - middle).abs() <= reach for at, middle in zip((x, y), field.grid.center, strict=True))
    values, x, y = values[rows][:, columns], x[columns], y[rows]
    step = max(max(values.shape) // _MOST_PIXELS, 1)
    values = torch.nn.functional.avg_pool2d(values[None], step)[0]
    x, y = (torch.nn.functional.avg_pool1d(at[None], step)[0] for at in (x, y))
    return Map(title, values.numpy(), x.numpy(), y.numpy(), **style)


def components(field, suffix="", **style):
    """Return the maps of |Ex|², |Ey|² and |Ez|², each over its own peak."""
    return [
        light(f"|E{axis}|²{suffix}", field, values=part.abs() ** 2, **style)
        for axis, part in zip("xyz", field.e, strict=True)
    ]


def view(size, samples=201):
    return {"samples": samples, "pitch": size / samples}


def last_detector(name):
    """The last node's whole window, and its middle."""
    result = osy.load(name)()
    node = list(result.metrics)[-1]
    field = result[node]
    return [light(node, field), light(f"{node}, middle, log scale", field, max(field.grid.size) / 8, decades=4)]


def oalqg(name):
    result = osy.load(name)()
    planes = {"lens": "behind the lens", "dmd": "behind the DMD", "atoms": "at the atoms"}
    return [
        light(title, result[node], 3.3e-4 if node != "lens" else np.inf, decades=3) for node, title in planes.items()
    ]


def oalqg_bench(name):
    system = osy.load(name, {"pattern": "center_off"})
    atoms = system()["atoms"]
    return [light("atoms, centre off", atoms, 3e-4, decades=3), light("the middle sites", atoms, 1.1e-4, decades=5)]


def oalqg_real_lenses(name):
    atoms = osy.load(name)()["atoms"]
    return [light("atoms, not yet optimised", atoms, decades=3), light("the middle site", atoms, 3e-5, decades=3)]


def oalqg_table(name):
    atoms = osy.load(name)()["atoms"]
    return [light("atoms, not yet optimised", atoms, decades=3), light("the middle sites", atoms, 1.1e-4, decades=6)]


def tweezers(name):
    traps = osy.load(name)()["traps"]
    return [light("traps", traps, decades=2), light("the middle four", traps, 1e-5, decades=3)]


def tweezer_table(name):
    traps = osy.load(name, {"tolerance": 0.01})()["traps"]
    return [light("traps", traps, decades=2), light("the middle four", traps, 5e-6, decades=3)]


def ion_chain(name):
    ions = osy.load(name, {"ions.window": [140e-6, 40e-6]})()["ions"]
    return [light("ions", ions, decades=2), light("the middle four", ions, 8e-6, decades=4)]


def qubits_10000(name):
    atoms = osy.load(name, {"sites": 30})()["atoms"]
    return [light("atoms, with 30 × 30 sites", atoms, decades=2), light("the middle", atoms, 1.5e-4, decades=6)]


def wide_metalens(name):
    focus = osy.load(name, {"diameter": "2 mm"})()["focus"]
    return [light("focus of a 2 mm lens", focus, 1.5e-6), light("the same, log scale", focus, decades=4)]


def readme():
    """The README's own snippet, and its picture."""
    names, text = {}, (DOCS.parent / "README.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("table.yaml").write_text(text.split("```yaml")[1].split("```")[0], encoding="utf-8")
        exec(text.split("```python")[1].split("```")[0], names)
    return [
        light("as drawn", names["before"], decades=3),
        light("optimised", names["system"]()["camera"], decades=3),
    ]


def beam_expander(name):
    result = osy.load(name, {"screen.grid": view(36e-3)})()
    return [light("laser", result["laser"], 0.9e-3), light("screen", result["screen"])]


def cavity(name):
    detunings = torch.sinh(torch.linspace(-3, 3, 31, dtype=torch.float64)) * 6e-9
    metrics = [osy.load(name, {"detuning": float(detuning)})().metrics for detuning in detunings]
    curves = {node: np.array([float(item[node]["power"]) for item in metrics]) for node in ("transmitted", "reflected")}
    mode = light("transmitted mode", osy.load(name)()["transmitted"], 5e-4)
    return [mode, Curves("resonance", 1e9 * detunings.numpy(), curves, "detuning (nm)", "power (W)")]


def doublet_focus(name):
    def spot(title, distance):
        overrides = {"focus.window": None, "focus.grid": view(50e-6), "gap.distance": distance}
        return light(title, osy.load(name, overrides)()["focus"], decades=4)

    return [spot("best focus", "97.0614 mm"), spot("paraxial focus", "97.1637 mm")]


def hubble(name):
    focus = osy.load(name, {"focus.grid": view(160e-6)})()["focus"]
    return [light("focus", focus), light("focus, log scale", focus, decades=4)]


def vortex_coronagraph(name):
    def image(microradians):
        overrides = {"star.tilt": [1e-6 * microradians, 0], "camera.window": None, "camera.grid": view(1.2e-3)}
        return light(f"a source {microradians} µrad off axis", osy.load(name, overrides)()["camera"], decades=3)

    return [image(25), image(300)]


def segmented_telescope(name):
    system = osy.load(name)
    before = light("out of phase", system()["camera"], decades=4)
    osy.optimize(system)
    return [before, light("optimised", system()["camera"], decades=4)]


def dark_hole(name):
    system = osy.load(name)
    osy.optimize(system)

    def image(title, heights):
        overrides = {"mirror.heights": heights, "hole.grid": view(1.2e-3)}
        return light(title, osy.load(name, overrides)()["hole"], decades=5)

    return [image("a flat mirror", 0.0), image("optimised", system["mirror"].heights)]


def mach_zehnder(name):
    result = osy.load(name, {"tilt": "1 mrad", "arm": "10 mm"})()
    return [light(f'"{node}", one mirror tilted', result[node], 8e-4) for node in ("bright", "dark")]


def hologram(name):
    system = osy.load(name)
    before = light("before optimising", system()["screen"])
    osy.optimize(system)
    return [before, light("after", system()["screen"])]


def metalens(name):
    def profiles(title):
        focus = system()["focus"]
        lines = focus.irradiance().detach()[:, focus.grid.shape[0] // 2].numpy() / 1e9
        curves = {"635 nm": lines[2], "450 nm": lines[0], "532 nm": lines[1]}
        return Curves(title, 1e6 * focus.grid.x.numpy(), curves, "x (µm)", "irradiance (GW/m²)")

    system = osy.load(name)
    before = profiles("focus before optimising")
    osy.optimize(system)
    return [before, profiles("after")]


def hybrid_camera(name):
    system = osy.load(name)
    result = system()
    field, electrons = result["camera"], result.metrics["camera"]["electrons"]
    return [
        light("all three colours", field),
        light("electrons behind the mosaic, middle", field, 2e-4, values=electrons),
    ]


def metalens_doublet(name):
    system = osy.load(name)
    before = system()["focus"]
    osy.optimize(system)
    pairs = ("at 25°, before optimising", before), ("after", system()["focus"])
    return [light(title, field, 8e-6, field.irradiance()[-1]) for title, field in pairs]


def mode_sorter(name):
    system = osy.load(name)
    osy.optimize(system)
    maps = []
    for m, n in ((0, 0), (1, 0), (0, 1)):
        system["mode"].m, system["mode"].n = m, n
        maps.append(light(f"HG{m}{n} at the fibres", system()["fiber"], 1.3e-4))
    return maps


def high_na_focus(name):
    focus = osy.load(name)()["focus"]
    ex, ey, ez = focus.e.abs() ** 2
    parts = {"|Ex|² + |Ey|²": ex + ey, "|Ez|²": ez, "|E|²": ex + ey + ez}
    return [light(title, focus, values=values) for title, values in parts.items()]


def vector_beam(name):
    overrides = {"m": 2, "n": 1, "grid.samples": 128, "screen.grid": view(12e-3)}
    return components(osy.load(name, overrides)()["screen"], " of HG21")


def vector_lg20(name):
    return components(osy.load(name, {"grid.samples": 256, "screen.grid": view(12e-3)})()["screen"])


def quasi_stratton_chu(name):
    return components(osy.load(name, {"grid": {"samples": 256, "pitch": "4 um"}})()["screen"], reach=4e-4)


DRAWINGS = {
    function.__name__: function
    for function in (
        beam_expander,
        hubble,
        vortex_coronagraph,
        segmented_telescope,
        dark_hole,
        doublet_focus,
        mach_zehnder,
        cavity,
        hologram,
        metalens,
        metalens_doublet,
        hybrid_camera,
        mode_sorter,
        oalqg,
        oalqg_bench,
        oalqg_real_lenses,
        oalqg_table,
        qubits_10000,
        tweezer_table,
        ion_chain,
        tweezers,
        wide_metalens,
        high_na_focus,
        vector_beam,
        vector_lg20,
        quasi_stratton_chu,
    )
}
"""In the order of the page, which shows the other systems after these."""


def save(path, panels):
    figure = Figure(figsize=(3.7 * len(panels), 3.2), dpi=100, layout="constrained")
    figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)
    for axes, panel in zip(figure.subplots(1, len(panels)), panels, strict=True):
        panel.draw(axes)
        axes.set_title(panel.title, fontsize=11)
    content = io.BytesIO()
    figure.savefig(content, format="png")
    picture = Image.open(content).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(path, optimize=True)


def page():
    """Return the gallery's page, with each system that has a picture."""
    parts = [
        "# Gallery",
        "Run each system by its name, as in `optisys run hubble`. `optisys new hubble` gives a copy to edit.\n"
        "The systems that have grids also run with them set to `auto`.",
        "A map shows the irradiance, or the quantity in its title, relative to its peak. A colour bar that\n"
        "starts at a power of ten is logarithmic. `make docs` writes this page with [gallery.py](gallery.py).",
    ]
    for name in dict.fromkeys([*DRAWINGS, *registry.names("systems")]):
        if not (FOLDER / f"{name}.png").exists():
            continue
        path, script = registry.system_path(name), f"{EXAMPLES.get(name, name)}.py"
        links = [f"[System file](../systems/{path.name})"]
        links += [f"[{script}](../examples/{script})"] * (DOCS.parent / "examples" / script).exists()
        description = yaml.safe_load(path.read_text("utf-8"))["description"]
        parts += [f"## {name}", description, f"![The light in {name}](pictures/gallery/{name}.png)", " · ".join(links)]
    return "\n\n".join(parts) + "\n"


def main(names):
    for name in [] if names == ["--page"] else names or registry.names("systems"):
        save(FOLDER / f"{name}.png", DRAWINGS.get(name, last_detector)(name))
    if names != ["--page"]:
        save(DOCS / "pictures" / "readme.png", readme())
    (DOCS / "gallery.md").write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
