"""Tables are read by their headings, from text and from workbooks."""

import numpy as np
import openpyxl
import pytest
import torch
from truth import approx, array, error

import optisys as osy
from optisys import elements as el

POINTS = np.array([[1, 2, 30], [-4, 5, 0]]) * 1e-6
ATOMS = [["Run 7"], [], ["d (nm)", "phi", "note"], [100, 0.0], [200, 1.5, "see\tplot"], [300, 2.5]]
TABLE = {"time": "exp(-iwt)", "wavelength": "633 nm", "phase": {"column": "phi", "unit": "rad"}}
TABLE |= {"diameter": {"column": "d (nm)", "unit": "nm"}}


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def sites_in(path, text=None, **keys):
    if text:
        path.write_text(text, encoding="utf-8")
    return array(el.SiteArray({"file": path, **keys}, radius=1e-6).sites)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("defocus,y,x\n30,2,1\n0,5,-4\n", {"scale": "1 um"}),
        ("1,2,30\n-4,5,0\n", {"scale": "1 um"}),
        ("x_um,y_um,z_um\n1,2,30\n-4,5,0\n", {"scale": "1 um"}),
        ("Y [µm];X [µm];Defocus [mm]\n2;1;0,03\n5;-4;0\n", {}),
        ("name;posY;posX;z\n;um;um;nm\nA;2;1;30000\nB;5;-4;0\n", {}),
        (",z/um,x in microns,y position (um)\n0,30,1,2\n1,0,-4,5\n", {}),
        ("# y,x,z\n2e-6 1e-6 3e-5\n5e-6 -4e-6 0\n", {}),
        ("y,x,z,note\n2,1,30,\n5,-4,0,\n", {"scale": "1 um"}),
        ("y (um) x (um) z (um)\n2 1 30\n5 -4 0\n", {}),
    ],
)
def test_sites_are_read_by_name(tmp_path, text, keys):
    assert error(sites_in(tmp_path / "t.csv", text, **keys), POINTS) < 1e-12


def test_other_lists_of_points_are_read_by_name(tmp_path):
    (tmp_path / "t.csv").write_text("y_mm,x_mm\n0,0\n0,2\n1,0\n")
    assert array(el.Polygon(corners={"file": tmp_path / "t.csv"}).corners).tolist() == [[0, 0], [2e-3, 0], [0, 1e-3]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,weight\n1,2,9\n", "without its columns weight"),
        ("x (px),y (px)\n1,2\n", "no known unit"),
        ("defocus,y\n1,2\n", "in their order"),
    ],
)
def test_what_is_not_understood_is_named(tmp_path, text, words):
    with pytest.warns(osy.SamplingWarning, match=words):
        assert sites_in(tmp_path / "t.csv", text).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,x,y\n\nA,1,2\nB,3,four\n", "line 4: 'y' is not a number"),
        ("x,y\n1 um,2 um\n3,4\n", "line 2"),
        ("x,y,z\n1,2,3\n4,5\n", "line 3: 'z'"),
        ("name,x,y\nA,1,2\nB,3,4\nTotal,4,6\n", "line 4.*sums up"),
        ("name,x,y\nA,about 1,2\nB,3,4\n", "above line 3"),
        ("x,y,z,defocus\n1,2,3,4\n", "could both be z"),
        ("x_um,y_um,z\n1,2,3\n", "differ in their units"),
    ],
)
def test_a_bad_list_of_points_is_explained(tmp_path, text, words):
    with pytest.raises(osy.OptisysError, match=words):
        sites_in(tmp_path / "t.csv", text)


def test_a_workbook_has_sheets(tmp_path):
    rows = [["Traps"], [], [None, "y", "x", "z"], [None, 2, 1, 30], [None, "5", -4, 0]]
    path = write_workbook(tmp_path / "t.xlsx", traps=rows, mask=[[0, 0.25], [True, 0.5]])
    assert error(sites_in(path, key="traps", scale="1 um"), POINTS) < 1e-12
    assert el.Mask({"file": path, "key": "mask"}).values.tolist() == [[0, 0.25], [1, 0.5]]
    for keys, words in (({}, "2 sheets.*traps, mask"), ({"key": "trap"}, "Did you mean 'traps'")):
        with pytest.raises(osy.OptisysError, match=words):
            sites_in(path, **keys)
    with pytest.raises(osy.OptisysError, match="cannot read"):
        sites_in(path, "x,y\n1,2\n")


def test_meta_atoms_with_phases_alone_load_from_a_workbook_and_are_saved(tmp_path):
    table = TABLE | {"file": write_workbook(tmp_path / "t.xlsx", atoms=ATOMS, more=[[1]]), "key": "atoms"}
    plate = el.PillarMetasurface(table, cell="400 nm", pillars=torch.full((4, 4), 250e-9, dtype=torch.float64))
    osy.System("633 nm", grid := osy.Grid(4, "400 nm")).add("plate", plate).save(tmp_path / "out" / "system.yaml")
    for element in (plate, osy.load(tmp_path / "out" / "system.yaml")["plate"]):
        assert complex(element(osy.Field(np.ones((4, 4)), grid, "633 nm")).data[0, 0]) == approx(np.exp(2j))


@pytest.mark.parametrize("name", ["t.xlsx", "t.csv"])
@pytest.mark.parametrize("cell", ["#DIV/0!", "1.5x", ""])
def test_a_bad_cell_among_meta_atoms_gives_its_line(tmp_path, name, cell):
    rows = [*ATOMS[:4], [200, cell], ATOMS[5]]
    write_workbook(tmp_path / "t.xlsx", about=[["Run 7 of 9"]], atoms=rows)
    (tmp_path / "t.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    with pytest.raises(osy.OptisysError, match=f"{name}, line 5: the column 'phi'"):
        el.PillarMetasurface(TABLE | {"file": tmp_path / name}, cell="400 nm", pillars=torch.full((4, 4), 250e-9))
