from decimal import Decimal

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from truth import approx

import optisys as osy
from optisys.runtime.units import format_si, read_measure


def test_samples_are_symmetric_about_the_centre():
    grid = osy.Grid((4, 3), ("2 um", 1e-6), center=("1 mm", 0))
    assert grid.shape == (3, 4)
    assert grid.x.tolist() == approx([0.997e-3, 0.999e-3, 1.001e-3, 1.003e-3])
    assert grid.y.tolist() == [-1e-6, 0, 1e-6]


def test_a_grid_is_a_value():
    assert {osy.Grid(8, "500 nm"): 1}[osy.Grid((8, 8), 500e-9, (0, 0))] == 1
    with pytest.raises(AttributeError):
        osy.Grid(8, 1e-6).pitch = 2e-6


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((0, 1e-6), "above zero"),
        ((2.5, 1e-6), "whole"),
        ((8, "-1 um"), "above zero"),
        ((8, "1 W"), "a length"),
        (((1, 2, 3), 1), "pair"),
    ],
)
def test_bad_grids(arguments, words):
    with pytest.raises(osy.OptisysError, match=words):
        osy.Grid(*arguments)


@pytest.mark.parametrize(
    ("given_type", "kept"), [(np.float32, torch.complex64), (np.complex64, torch.complex64), (int, torch.complex128)]
)
def test_a_field_keeps_its_precision_and_leaves_its_input_alone(given_type, kept):
    data = np.full((2, 3), 2, given_type)
    field = osy.Field(data, osy.Grid((3, 2), 0.5), "500 nm")
    field.data.mul_(3)
    assert (field.data.dtype, float(field.power()), data[0, 0]) == (kept, 54, 2)


def test_bad_fields():
    with pytest.raises(osy.OptisysError, match=r"\[..., y, x\]"):
        osy.Field(np.ones((3, 2)), osy.Grid((3, 2), 1e-6), 5e-7)
    with pytest.raises(osy.OptisysError, match="do not broadcast"):
        osy.Field(np.ones((3, 2, 2)), osy.Grid(2, 1e-6), [5e-7, 6e-7])
    with pytest.raises(osy.OptisysError, match=r"3, y, x"):
        osy.VectorField(np.ones((2, 2, 2)), osy.Grid(2, 1e-6), 5e-7)


def test_a_long_wavelength_needs_only_its_unit():
    assert float(osy.propagate(osy.Field(np.ones((1, 1)), osy.Grid(1, 1), "0.3 m"), 1).wavelength) == 0.3


def test_power_on_an_uneven_window():
    x = np.sinh(np.linspace(-2.5, 2.5, 201))
    assert float(osy.Field(np.exp(-(x**2) - x[:, None] ** 2), osy.Grid.from_axes(x, x), 5e-7).power()) == approx(
        np.pi / 2, rel=1e-3
    )


def test_fields_and_systems_draw_themselves():
    system = osy.load("high_na_focus")
    assert system._repr_svg_().startswith("<svg") and "pupil" in system._repr_svg_()
    assert system()["focus"]._repr_png_().startswith(b"\x89PNG")


@given(
    st.decimals(-(10**6), 10**6, places=4),
    st.sampled_from([("nm", -9), ("um", -6), ("µm", -6), ("μm", -6), ("mm", -3), ("km", 3)]),
    st.sampled_from(["", " "]),
)
def test_a_length_reads_as_the_nearest_float(number, unit, space):
    assert read_measure(f"{number}{space}{unit[0]}").as_kind("length") == float(number * Decimal(10) ** unit[1])


@given(st.floats(1e-11, 1e11))
def test_a_written_length_reads_back(value):
    assert read_measure(format_si(value)).value == approx(value, rel=1e-3)


@given(st.text(max_size=20) | st.from_regex(r"\A[-+]?\d{1,3}(\.\d)?(e\d{1,4})? ?[a-zA-Zµ°%]{0,6}\Z"))
def test_any_text_is_a_finite_length_or_a_clear_error(text):
    try:
        assert np.isfinite(osy.Grid(1, 1, text).center[0])
    except osy.OptisysError as error:
        assert "center" in str(error)
