"""Materials by name, from the public-domain data of refractiveindex.info, which the package `refractiveindex` holds."""

import difflib
import functools
import importlib.util
from collections.abc import Sequence
from pathlib import Path

import yaml

from optisys.data.data_file import DataFile
from optisys.data.dispersion import Dispersion, DispersionTerm, sellmeier, series
from optisys.data.glass_catalogs import by_formula, glass_in, glasses_of
from optisys.runtime.errors import ArgumentError, OptisysError

_PAGES = {
    "SiO2/nk/Malitson": ("fused_silica", "FusedSilica", "silica", "f_silica", "SiO2", "UVFS"),
    "CaF2/nk/Malitson": ("CaF2", "calcium_fluoride"),
    "BaF2/nk/Malitson": ("BaF2", "barium_fluoride"),
    "MgF2/nk/Dodge-o": ("MgF2", "magnesium_fluoride"),
    "LiF/nk/Li": ("LiF",),
    "Al2O3/nk/Malitson-o": ("sapphire", "Al2O3"),
    "SiO2/nk/Ghosh-o": ("crystal_quartz",),
    "Y3Al5O12/nk/Zelmon": ("YAG",),
    "ZnSe/nk/Connolly": ("ZnSe",),
    "ZnS/nk/Debenham": ("ZnS",),
    "Si/nk/Salzberg": ("silicon", "Si"),
    "Ge/nk/Burnett": ("germanium", "Ge"),
    "GaAs/nk/Skauli": ("GaAs",),
    "KBr/nk/Li": ("KBr",),
    "NaCl/nk/Li": ("NaCl",),
    "C/nk/Peter": ("diamond",),
    "Si3N4/nk/Luke": ("Si3N4", "silicon_nitride"),
    "H2O/nk/Daimon-20.0C": ("water", "H2O"),
}
"""The measurement that each name stands for. Of a uniaxial crystal it is the ordinary ray's."""

_IN_VACUUM = {"Daimon-20.0C": 1.000273}  # with the index of air at its temperature
_UNNAMED_MAKERS = ("schott", "ohara")  # other makers use some of the same names for other glasses


def material(name: str, catalogs: Sequence[DataFile] = ()) -> Dispersion:
    """Return the material of a name, in any letter case: from the first catalogue that has it, or else a known one.

    A name that looks like a number is written `glass/7054`.
    """
    name = name.strip().removeprefix("glass/")
    for catalog in catalogs:
        if found := glass_in(catalog, name.strip()):
            return found
    key = name.strip().lower().replace(" ", "_")
    if key == "air":
        return Dispersion("air", (DispersionTerm(1.0),), (0.0, 1e12))
    if key in _further() and (key not in _known() or _known()[key][1].parts[-3] == "schott"):
        return _further()[key]
    if key not in (known := _known()):
        others = [spelling for spelling, _ in known.values() if spelling.lower().partition("/")[2] == key]
        names = [spelling for spelling, _ in known.values() if "/" not in spelling]
        names += [glass for catalog in catalogs for glass in glasses_of(catalog)]
        spellings = {spelling.lower(): spelling for spelling in names}
        close = dict.fromkeys(
            [*[f"n-{key}"] * (f"n-{key}" in spellings), *difflib.get_close_matches(key, spellings, 3, 0.65)]
        )
        near = [spellings[item] for item in close] + others
        hint = f" Similar names, of other materials: {', '.join(near[:5])}." * bool(near)
        raise ArgumentError(f"unknown material '{name[:40]}'.{hint} Give its index, or give a lens its .agf catalogue")
    return _read(*known[key])


@functools.cache
def _further() -> dict[str, Dispersion]:
    """Return the materials of our own table, by `maker/name` and by name, in lower case."""
    found = {}
    for line in Path(__file__).with_name("further_glasses.csv").read_text("utf-8").splitlines():
        if not line.startswith("#"):
            maker, name, formula, low, high, *values = line.split(",")
            glass = by_formula(name, int(formula), list(map(float, values)), (float(low), float(high)))
            found[f"{maker}/{name}".lower()] = glass
            if maker != "hoya":  # it uses some of Schott's names for other glasses
                found[name.lower()] = glass
    return found


@functools.cache
def _known() -> dict[str, tuple[str, Path]]:
    """Return each name in lower case, with its spelling and its file. Any glass is also `maker/name`."""
    package = importlib.util.find_spec("refractiveindex")
    if package is None or package.origin is None:
        raise OptisysError("materials need the package refractiveindex. Install it with: pip install refractiveindex")
    data, files = Path(package.origin).parent / "database" / "data", {}
    for path in sorted(data.glob("specs/*/*/*.yml")):
        files[f"{path.parts[-3]}/{path.stem}"] = path
        if path.parts[-3] in _UNNAMED_MAKERS:
            files[path.stem] = path
    files |= {name: data / "main" / f"{page}.yml" for page, names in _PAGES.items() for name in names}
    return {name.lower().replace(" ", "_"): (name, path) for name, path in files.items()}


@functools.cache
def _read(name: str, path: Path) -> Dispersion:
    entry = yaml.safe_load(path.read_text("utf-8"))["DATA"][0]
    if entry["type"] not in ("formula 1", "formula 2", "formula 3", "formula 4"):
        raise ArgumentError(f"the data for {name} have no dispersion formula. Give its index as a number")
    (first, *rest), (low, high) = (map(float, str(entry[key]).split()) for key in ("coefficients", "wavelength_range"))
    if entry["type"] == "formula 1":
        terms = sellmeier(1 + first, [value ** (1 + number % 2) for number, value in enumerate(rest)])
    elif entry["type"] == "formula 2":
        terms = sellmeier(1 + first, rest)
    else:
        start = 8 if entry["type"] == "formula 4" else 0
        poles = (
            DispersionTerm(rest[n], rest[n + 1], rest[n + 2] ** rest[n + 3], 1)
            for n in range(0, min(start, len(rest)), 4)
        )
        terms = (DispersionTerm(first), *poles, *series(rest[start::2], rest[start + 1 :: 2]))
    return Dispersion(name, terms, (low, high), air=_IN_VACUUM.get(path.stem, 1.0))
