"""Draw the pictures of the README and the gallery."""

from pathlib import Path

import optisys as osy
from optisys.report import pictures

FOLDER = Path(__file__).parent / "pictures"


def draw(name, *maps):
    figure, panels = pictures.panels(len(maps))
    for axes, (title, field, exponent) in zip(panels, maps, strict=True):
        pictures.draw_map(axes, pictures.pick(field.irradiance(), 0), field.grid, title, "W/m²", exponent)
    figure.savefig(FOLDER / f"{name}.png", dpi=70, metadata={"Software": None})


def main():
    result = osy.load("oalqg")()
    draw(
        "oalqg",
        *(
            (title, result[node], 0.25)
            for title, node in (("behind the lens", "lens"), ("behind the DMD", "dmd"), ("at the atoms", "atoms"))
        ),
    )
    hologram = osy.load("hologram")
    before = hologram()["screen"]
    osy.optimize(hologram)
    draw("hologram", ("before", before, 1), ("after", hologram()["screen"], 1))
    fringes = osy.load("mach_zehnder", {"tilt": "1 mrad", "arm": "10 mm"})()
    draw("mach_zehnder", ("bright", fringes["bright"], 1), ("dark", fringes["dark"], 1))
    pictures.components_figure(osy.load("high_na_focus")()["focus"]).savefig(
        FOLDER / "high_na_focus.png", dpi=70, metadata={"Software": None}
    )


if __name__ == "__main__":
    main()
