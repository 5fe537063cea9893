"""Reading tables, arrays and pictures."""

import codecs
import struct
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from PIL import Image
from truth import error

import optisys as osy
from optisys import elements as el
from optisys.data.arrays import read_array
from optisys.data.tables import read_table

VALUES = np.array([[0.0, 0.2, 1.0], [0.4, 0.6, 0.8]])


@pytest.mark.parametrize(
    "content",
    [
        b"0,0.2,1\n0.4,0.6,0.8\n",
        b"0, .2, 1e0,\r\n4E-1, 0.6, 0.8,\r\n\r\n",
        "Maske 5 µm;;\n;;\n0;0,2;1\n\n0,4;0,6;0,8".encode("cp1252"),
        "x\ty\tz\n0\t0,2\t1\n0,4\t0,6\t0,8\n".encode("utf-16"),
        codecs.BOM_UTF8 + b'"0","0,2","1"\n"0,4","0,6","0,8"\n',
        b"# 2 rows\n 0  0.2  1\n 0.4  0.6  0.8\n",
        b"2026 run, second try\n0+0i,0.2+0i,1\n(0.4+0j),0.6,0.8\n",
    ],
)
def test_ordinary_tables_are_one_array(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    assert np.array_equal(read_array(tmp_path / "t.csv"), VALUES)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,2\n3\n", "line 2: 1 values"),
        ("1,2\n3,x\n", "'x' is not"),
        ("1,,2\n", "not a number"),
        ("a,b\n", "no row"),
        ("#DIV/0!,1,2\n3,4,5\n", "line 1.*not a number"),
        ("n/a,1\n3,4\n", "line 1.*not a number"),
        (",,1\n1,1,1\n0,1,0\n", "line 1.*not a number"),
        ("#N/A,#N/A,1\n1,1,1\n", "line 1.*not a number"),
        ("0,1,2\n0.5,1.0,0.0\n", "columns' numbers"),
        ("Transmission\n0,5\n0,25\n", "two columns, or one"),
        ("0,255\n255,0\n", "Divide them by 255"),
        ('"1,550",2\n', "ambiguous"),
        ("1.550;0,5\n", "ambiguous"),
        ("1,nan\n", "NaN"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, content, words):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(osy.OptisysError, match=words):
        el.Mask({"file": tmp_path / "t.csv"})


@pytest.mark.parametrize(
    "content", ["Wavelength,532\n1,2,3\n4,5,6\n", "Mask,,,\n,1,2,3\n,4,5,6\n", ";;1;2;3\n;;4;5;6\n"]
)
def test_a_sheet_may_have_a_numbered_title_or_start_further_right(tmp_path, content):
    (tmp_path / "t.csv").write_text(content)
    assert read_array(tmp_path / "t.csv").tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("content", "has_notes", "column", "expected"),
    [
        ("name,d,t,note\nA,100,1\nB,150,1\nC,200,1,resonant\n", True, 1, [100, 150, 200]),
        ("% d,t,note\n100,0.1,\n200,0.2,bad\n", True, 0, [100, 200]),
        ("Wavelength,532\nd,t,phi\n100,1,0\n200,1,2\n", True, 0, [100, 200]),
        ("x y\n--- ---\n1 2\n3 4\n", False, 0, [1, 3]),
        ("NA\n0.1\n0.2\n", False, 0, [0.1, 0.2]),
        ("x,y\n0,10\n1,20\n", False, 1, [10, 20]),
        ("0,1,2\n3,4,5\n# made by v1.2\n", False, 2, [2, 5]),
    ],
)
def test_rows_are_told_from_titles(tmp_path, content, has_notes, column, expected):
    (tmp_path / "t.csv").write_text(content)
    assert read_table(tmp_path / "t.csv", has_notes).values[:, column].tolist() == expected


def test_matlab_variables_are_never_passed_over(tmp_path):
    scipy.io.savemat(tmp_path / "t.mat", {"design": {"mask": VALUES}, "sparse": scipy.sparse.csc_array(VALUES), "n": 2})
    assert np.array_equal(read_array(tmp_path / "t.mat", "sparse"), VALUES)
    for key, words in ((None, "holds 3 arrays"), ("design", "is a struct")):
        with pytest.raises(osy.SystemFileError, match=words):
            read_array(tmp_path / "t.mat", key)


def test_array_files_are_y_x_and_never_unpickled(tmp_path):
    np.save(tmp_path / "t.npy", VALUES)
    np.savez(tmp_path / "t.npz", a=VALUES, b=-VALUES)
    scipy.io.savemat(tmp_path / "t.mat", {"mask": VALUES, "note": "text"})
    for reference in ({"file": "t.npy"}, {"file": "t.npz", "key": "b", "scale": -1}, {"file": "t.mat"}):
        assert np.array_equal(el.Mask(reference | {"file": tmp_path / reference["file"]}).values, VALUES)
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    for name, words in (("t.npz", "name one with 'key'"), ("objects.npy", "cannot read")):
        with pytest.raises(osy.SystemFileError, match=words):
            el.Mask({"file": tmp_path / name})


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "LA", "P", "I;16", "1"])
def test_pictures_are_read_as_seen(tmp_path, mode):
    values = VALUES.round() if mode == "1" else VALUES
    picture = (
        Image.fromarray((values * 65535).round().astype(np.uint16))
        if mode == "I;16"
        else Image.fromarray((values * 255).round().astype(np.uint8)).convert(mode)
    )
    picture.save(tmp_path / "t.PNG")
    assert error(read_array(tmp_path / "t.PNG"), values[::-1]) < 1e-12


@pytest.mark.parametrize(("colour_type", "channels"), [(2, "ggg"), (4, "ga"), (6, "ggga")])
def test_deep_colour_pictures_keep_all_their_bits(tmp_path, colour_type, channels):
    """Pillow cannot write these, so the PNG is put together here."""
    grey = np.array([[200, 1023, 65535], [0, 40000, 257]])
    pixels = np.stack([grey if channel == "g" else 0 * grey + 65535 for channel in channels], -1).astype(">u2")
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", 3, 2, 16, colour_type, 0, 0, 0),
        b"IDAT" + zlib.compress(b"".join(b"\0" + row.tobytes() for row in pixels)),
        b"IEND",
    ]
    content = b"".join(struct.pack(">I", len(part) - 4) + part + struct.pack(">I", zlib.crc32(part)) for part in chunks)
    (tmp_path / "t.png").write_bytes(b"\x89PNG\r\n\x1a\n" + content)
    assert error(read_array(tmp_path / "t.png"), grey[::-1] / 65535) < 1e-12


def test_a_stack_of_pictures_is_ambiguous(tmp_path):
    Image.new("L", (2, 2)).save(tmp_path / "t.tif", save_all=True, append_images=[Image.new("L", (2, 2), 9)])
    with pytest.raises(osy.SystemFileError, match="several pictures"):
        read_array(tmp_path / "t.tif")


def test_a_transparent_picture_is_ambiguous(tmp_path):
    Image.new("RGBA", (2, 2), (0, 0, 0, 0)).save(tmp_path / "t.png")
    with pytest.raises(osy.SystemFileError, match="transparent"):
        read_array(tmp_path / "t.png")
