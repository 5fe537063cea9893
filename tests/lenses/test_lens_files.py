"""Materials and lens files. Real files are read from `shared/data`, where that exists."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from benches import bench
from measured_files import WRITERS, beam_file, zygo_dat
from truth import approx, error

import optisys as osy
from optisys import elements as el
from optisys.interop import read_zbf

DATA = Path(__file__).parents[3] / "shared" / "data"
TRUTH = json.loads((DATA / "truth.json").read_text()) if DATA.exists() else {}
REFUSED = {"prism_spectrometer": "a COORDBRK turns the axis"}
ZMX = """MODE SEQ
NAME à singlet
UNIT CM X W X CM MR CPMM
GCAT MINE SCHOTT
SURF 0
  CURV 0
  DISZ INFINITY
SURF 1
  CURV 0
  DISZ 1
SURF 2
  STOP
  TYPE EVENASPH
  CURV 0.2
  PARM 1 0.01
  PARM 2 3E-4
  CONI -0.5
  DISZ 0.4
  GLAS OWN-1 0 0 1.5 40
  DIAM 1.2 1 0
SURF 3
  CURV -0.1
  DISZ 0.3
  GLAS N-SF5 0 0 0 0
  DIAM 1.1 0 0
SURF 4
  CURV -0.02
  DISZ 2
SURF 5
  TYPE COORDBRK
  PARM 3 45
  DISZ 0
SURF 6
  CURV 0
  DISZ 0
  GLAS MIRROR
SURF 7
  TYPE COORDBRK
  PARM 3 45
  DISZ -1
SURF 8
  CURV -0.1
  DISZ -0.2
  GLAS ___BLANK 1 0 1.6 45
SURF 9
  CURV 0
  DISZ -3
SURF 10
  CURV 0
  DISZ 0
"""
AGF = """CC A catalogue
NM OWN-1 2 0 1.0 0 0 1
CD 1.2 0.01 0.1 0.02
 1.0 100 0 0
LD 0.4 2
NM OWN-2 1 0 1.0 0 0 1
CD 2.25 -0.01 0.012 0 0 0
LD 0.4 1
"""


@pytest.fixture
def lens_files(tmp_path):
    (tmp_path / "a.zmx").write_text(ZMX, "utf-8")
    (tmp_path / "a.agf").write_text(AGF)
    return {"file": tmp_path / "a.zmx", "catalogs": [tmp_path / "a.agf"]}


@pytest.mark.parametrize(
    ("name", "index"),
    [
        ("N-BK7", 1.51680),
        ("sf5", 1.67270),
        ("S-LAH64", 1.78800),
        ("Fused_Silica", 1.45846),
        ("CaF2", 1.43385),
        ("water", 1.33304),
        ("air", 1),
        ("BK7", 1.51680),
        ("B270", 1.52308),
        ("BAK4", 1.56883),
        ("SF8", 1.68893),
        ("schott/SK16", 1.62041),
        ("PMMA", 1.49176),
    ],
)
def test_materials_at_the_d_line(name, index):
    assert float(osy.refractive_index(name, "587.56 nm")) == approx(index, abs=2e-5)


def test_a_material_whose_name_starts_with_digits_is_not_taken_for_a_quantity(lens_files):
    expected = el.Lens(**lens_files).effective_focal_length(6e-7)
    for path in (lens_files["file"], *lens_files["catalogs"]):
        path.write_text(path.read_text("utf-8").replace("OWN-1", "6015S-04"), "utf-8")
    assert float(el.Lens(**lens_files).effective_focal_length(6e-7)) == approx(float(expected))


def test_no_glass_is_guessed_and_no_data_extrapolated():
    with pytest.raises(osy.OptisysError, match="unknown material 'LAK34'.*N-LAK34"):
        osy.refractive_index("LAK34", 5e-7)
    with pytest.raises(osy.OptisysError, match="300 nm to 2.5 µm"):
        osy.refractive_index("N-BK7", [5e-7, 3e-6])


@pytest.mark.parametrize("grid", [None, osy.Grid(128, 4e-6)])
def test_every_index_takes_a_name(grid):
    def focus(wavelengths, index):
        system = (
            osy.System(wavelengths, grid, index)
            .add("laser", el.Gaussian(5e-5))
            .add("lens", el.ThinLens(0.02, index=index))
        )
        system.add("end", el.Detector(), osy.Grid(9, 1e-5)).connect("laser", "lens", 1e-3)
        return system.connect("lens", "end", 0.01, index=index)()["end"].data

    for found, wavelength in zip(focus([4e-7, 7e-7], "water"), (4e-7, 7e-7), strict=True):
        assert error(found, focus(wavelength, float(osy.refractive_index("water", wavelength)))) < 1e-3
    field = osy.Field(torch.ones(4, 4), osy.Grid(4, 1e-6), 5e-7, "N-BK7")
    assert float(osy.propagate(field, 0.0, index="water").index) == approx(1.3364, abs=1e-4) != float(field.index)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "latin-1"])
def test_a_zemax_file_is_its_surfaces_unfolded(lens_files, encoding):
    lens_files["file"].write_text(ZMX, encoding, newline="\r\n")
    lens = el.Lens(**lens_files)
    square = 0.55**2
    own = (1 + 1.2 * square / (square - 0.01) + 0.1 * square / (square - 0.02) + square / (square - 100)) ** 0.5
    surfaces = [
        {"radius": 1 / 22, "thickness": 4e-3, "material": own},
        {"radius": -0.1, "thickness": 3e-3, "material": "N-SF5"},
        {"radius": -0.5, "thickness": 0.03},
        {"radius": 0.1, "thickness": 2e-3, "material": {"nd": 1.6, "vd": 45}},
        {},
    ]
    assert float(lens.back_focal_length(5.5e-7)) == approx(
        float(el.Lens(surfaces).back_focal_length(5.5e-7)), rel=1e-12
    )
    assert [item.get("diameter") for item in lens.surfaces[:2]] == [approx(0.024), None]
    assert lens.surfaces[0]["aspheric"] == approx({2: 1.0, 4: 300.0})
    surfaces[0] |= {"radius": 0.05, "conic": -0.5, "aspheric": {2: 1.0, 4: 300.0}}
    distance, view = float(lens.back_focal_length(5.5e-7)), (el.Detector(), osy.Grid(5, 1e-5))
    found, truth = (
        bench(5.5e-7, el.Gaussian(1e-3), item, distance, view)()["end"] for item in (lens, el.Lens(surfaces))
    )
    assert error(found, truth) < 1e-3


def test_a_model_glass_has_its_abbe_number():
    lens = el.Lens([{"radius": 1.0, "material": {"nd": 1.6, "vd": 45}}])
    blue, yellow, red = 1 / lens.effective_focal_length([486.1327e-9, 587.5618e-9, 656.2725e-9])
    assert (float(yellow), float(yellow / (blue - red))) == approx((0.6, 45))


def test_a_saved_system_takes_its_files_along(lens_files, tmp_path):
    zygo_dat(tmp_path / "a.dat")
    beam_file(tmp_path / "a.zbf")
    (tmp_path / "a.yaml").write_text(
        "wavelength: 500 nm\nnodes:\n  beam: {type: field_source, values: {file: a.zbf}}\n"
        "  map: {type: wavefront_map, values: {file: a.dat}}\n  lens: {type: lens, file: a.zmx, catalogs: [a.agf]}\n"
    )
    (folder := tmp_path / "elsewhere").mkdir()
    system, changed = (osy.load(tmp_path / "a.yaml", values) for values in ({}, {"lens.surfaces.0.aspheric.4": 7}))
    system.save(folder / "same.yaml")
    changed.save(folder / "changed.yaml")
    for path in tmp_path.glob("a.*"):
        path.unlink()
    assert {path.suffix for path in folder.glob("same*")} == {".yaml", ".zmx", ".agf", ".dat", ".zbf"}
    assert osy.load(folder / "same.yaml")["lens"].surfaces == system["lens"].surfaces
    assert osy.load(folder / "changed.yaml")["lens"].surfaces[0]["aspheric"] == approx({2: 1.0, 4: 7.0})


@pytest.mark.parametrize("name", ["a.zmx", "a.agf", "a.zbf", *WRITERS])
def test_damaged_files_are_read_or_refused(name, lens_files, tmp_path):
    (WRITERS | {"a.zbf": beam_file}).get(name, lambda _: None)(path := tmp_path / name)
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    words = [
        b"",
        b"nan",
        b"1e999",
        b"-1",
        b"0",
        b"SURF 3",
        b"\xff\xfe",
        b"\n",
        b"MIRROR",
        b"9" * 30,
        b"\x7f\xff\xff\xff",
    ]
    for trial in range(250):
        at, word = (
            random.integers(min(len(whole), 3000 if name != "a.zbf" else 200)),
            words[random.integers(len(words))],
        )
        path.write_bytes(whole[:at] if trial % 9 == 0 else whole[:at] + word + whole[at + (len(word) or 2) :])
        try:
            if name in WRITERS:
                el.WavefrontMap({"file": path})
            elif name == "a.zbf":
                read_zbf(path)
            else:
                el.Lens(**lens_files).effective_focal_length(5.5e-7)
        except osy.OptisysError:
            refused += 1
    assert 0 < refused < 250


@pytest.mark.parametrize("name", [name for name in TRUTH if name.endswith(".zmx")])
def test_published_lenses(name):
    truth = TRUTH[name]
    if reason := REFUSED.get(Path(name).stem):
        with pytest.raises(osy.SystemFileError, match=reason):
            el.Lens(file=DATA / name)
        return
    lens = el.Lens(file=DATA / name)
    if "efl" not in truth:  # a spectrometer, whose dispersion is tested with the flat optics
        assert any("diffractive" in surface for surface in lens.surfaces)
        return
    most = 5e-5 if any(isinstance(item.get("material"), dict) for item in lens.surfaces) else 1e-5
    assert float(lens.effective_focal_length(truth["wavelength"])) == approx(truth["efl"] or np.inf, rel=most)
    assert abs(float(lens.back_focal_length(truth["wavelength"]))) == approx(abs(truth["bfl"] or np.inf), rel=most)
