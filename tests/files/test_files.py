import codecs
import json

import jsonschema
import numpy as np
import pytest
import torch
import yaml
from conftest import SMALL_SYSTEM
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from truth import approx, chain

import optisys as osy
from optisys import elements as el
from optisys.arguments.expressions import Parameters
from optisys.files.schema import system_schema
from optisys.runtime import registry

reusing_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)


def light(system):
    return system()["camera"].data


def test_a_file_and_python_build_the_same_system(write):
    system = osy.System("500 nm", osy.Grid(64, "4 um"))
    system.add("laser", el.Gaussian("40 um", power="2 mW")).add("lens", el.ThinLens("8 mm"))
    system.add("camera", el.Detector(), osy.Grid(41, 4e-6)).connect("laser", "lens").connect("lens", "camera", 4e-3)
    assert torch.equal(light(osy.load(write())), light(system))


@pytest.mark.parametrize(
    ("overrides", "old", "new"),
    [
        ({"f": "9 mm"}, "f: 8 mm", "f: 9 mm"),
        ({"lens.focal_length": "2 * $f"}, "focal_length: $f", "focal_length: 16 mm"),
        ({"gap.distance": 0.001}, "$f / 2", "1 mm"),
        ({"laser.center.y": "9 um"}, "power: 2 mW", "power: 2 mW, center: [0, 9 um]"),
        ({"camera.grid.samples": 9}, "samples: 41", "samples: 9"),
        ({"wavelength": "600 nm"}, "500 nm", "600 nm"),
        ({"gap.method": "rs"}, "name: gap", "method: rs"),
    ],
)
def test_an_override_is_an_edit(write, overrides, old, new):
    assert torch.equal(light(osy.load(write(), overrides)), light(osy.load(write(old, new, name="edited.yaml"))))


def test_a_saved_system_keeps_its_parameters_and_later_changes(write, tmp_path):
    system = osy.load(write(), {"f": "9 mm"})
    system["laser"].waist = "33.3 um"
    system.save(tmp_path / "new" / "saved.yaml")
    assert torch.equal(light(osy.load(tmp_path / "new" / "saved.yaml")), light(system))
    assert torch.equal(
        light(osy.load(tmp_path / "new" / "saved.yaml", {"f": 0.007})),
        light(osy.load(write(), {"f": 0.007, "waist": "33.3 um"})),
    )


@pytest.mark.parametrize(
    ("angle", "written"), [("22.5 deg", "22.5 deg"), ("-135 deg", "-135 deg"), ("1 mrad", 0.001), (0.3, 0.3)]
)
def test_an_angle_is_saved_in_degrees_only_if_that_is_exact(angle, written, tmp_path):
    system = osy.System("500 nm").add("slit", el.Slit("1 mm", rotation=angle))
    system.save(tmp_path / "saved.yaml")
    assert yaml.safe_load((tmp_path / "saved.yaml").read_text())["nodes"]["slit"]["rotation"] == written
    assert osy.load(tmp_path / "saved.yaml")["slit"].rotation == system["slit"].rotation


def test_a_saved_system_takes_its_files_along(write, tmp_path):
    np.save(tmp_path / "t.npy", np.random.default_rng(0).uniform(0.9, 1, (64, 64)))
    text = SMALL_SYSTEM.replace("thin_lens, focal_length: $f", "mask, values: $t")
    system = osy.load(write("waist: 40 um}", "waist: 40 um, t: {file: t.npy}}", text=text))
    system.save(tmp_path / "elsewhere" / "saved.yaml")
    (tmp_path / "t.npy").unlink()
    assert torch.equal(light(osy.load(tmp_path / "elsewhere" / "saved.yaml")), light(system))


def test_a_changed_design_is_saved_as_its_array(tmp_path):
    system = chain(el.PlaneWave(), el.Metasurface(phase={"lens": {"focal_length": "5 mm"}}), grid=osy.Grid(16, 1e-6))
    system.save(tmp_path / "recipe.yaml")
    system["1"].phase[3, 4] += 1
    system.save(tmp_path / "array.yaml")
    assert "focal_length: 5 mm" in (tmp_path / "recipe.yaml").read_text()
    assert torch.equal(osy.load(tmp_path / "array.yaml")["1"].phase, system["1"].phase)


class Gain(osy.Element):
    def __init__(self, start: float = 1.0):
        super().__init__()
        self.logarithm = torch.nn.Parameter(torch.tensor(start).log())

    def forward(self, field):
        return field.replace(field.data * self.logarithm.exp())


def test_an_unregistered_class_cannot_be_saved_and_nothing_is_lost(write, tmp_path):
    path = write()
    with pytest.raises(osy.OptisysError, match="entry point"):
        chain(el.Mask(np.ones((8, 8))), Gain(), grid=osy.Grid(8, 1e-6)).save(path)
    assert path.read_text() == SMALL_SYSTEM and list(tmp_path.iterdir()) == [path]


def test_a_plug_ins_own_trained_parameters_are_saved(tmp_path, monkeypatch):
    find, name_of = registry.find, registry.name_of
    monkeypatch.setattr(registry, "find", lambda kind, name: Gain if name == "gain" else find(kind, name))
    monkeypatch.setattr(registry, "name_of", lambda kind, wanted: "gain" if wanted is Gain else name_of(kind, wanted))
    system = chain(el.PlaneWave(), Gain(2.0), grid=osy.Grid(4, 1e-6))
    system["1"].logarithm.data += 0.25
    system.save(tmp_path / "saved.yaml")
    assert torch.equal(osy.load(tmp_path / "saved.yaml")()["1"].data, system()["1"].data)


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("um", "µm").encode("cp1252"),
        lambda text: text.replace("um", "μm").replace("\n", "\r\n").encode(),
        lambda text: text.replace("500 nm", "500e-9").replace("8 mm", "8mm").replace("2 mW", "2E-3").encode(),
        lambda text: (
            text.replace("type: gaussian, waist", "Type: Gaussian, WAIST")
            .replace("nodes", "Nodes")
            .replace("pitch", "Pitch")
            .encode()
        ),
        lambda text: ("---\n# a title\n\n" + text.replace("samples: 64", "samples: 64.0") + "...\n").encode(),
        lambda text: (
            text.replace("grid: {samples: 64", "grid: &all {samples: 64")
            .replace("{samples: 41, pitch: 4 um}", "{<<: *all, samples: 41}")
            .encode()
        ),
    ],
)
def test_ordinary_spellings_are_one_system(write, tmp_path, respell):
    (tmp_path / "other.yaml").write_bytes(respell(SMALL_SYSTEM))
    assert torch.equal(light(osy.load(tmp_path / "other.yaml")), light(osy.load(write())))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("gaussian", "gausian", "line 6.*Did you mean 'gaussian'"),
        ("focal_length", "focal_lenght", "line 7.*Did you mean 'focal_length'"),
        ("edges", "egdes", "line 9.*Did you mean 'edges'"),
        ("to: camera", "to: camra", "line 11.*Did you mean 'camera'"),
        ("$waist", "$waste", "line 6.*Did you mean 'waist'"),
        ("2 mW", "2 mm", "line 6.*expected a power.*but got a length"),
        ("2 mW", "2 mW, power: 1", "line 6.*'power' is given twice"),
        ("2 mW", "2 mW, Power: 1", "line 6.*twice"),
        ("2 mW", ".nan", "line 6.*NaN"),
        ("2 mW", "2,5 mW", "decimal mark"),
        ("2 mW", "2 mX", "unknown unit 'mX'"),
        ("$f / 2", "$f * $f", "line 11.*expected a length"),
        ("$f / 2", "$f + 2 deg", "adds a length and an angle"),
        ("$f / 2", "$f / (1 - 1)", "divides by zero"),
        ("$f / 2", "$f ** 2", "cannot read"),
        ("$f / 2", "\"$f + __import__('os')\"", "cannot read"),
        ("f: 8 mm", "f: $f", "in a circle"),
        ("8 mm", "!!python/object/apply:os.getcwd []", "tag.*not allowed"),
        ("optisys: 1", "optisys: 2", "line 1.*Upgrade"),
        ("  lens:", "\tlens:", "line 7.*spaces"),
        ("camera: {", "../camera: {", "no dot or slash"),
        ("wavelength: 500 nm\n", "", "needs the argument 'wavelength'"),
        ("thin_lens, focal_length: $f", "mask, values: {file: gone.npy}", "line 7.*no file"),
        ("f: 8 mm", "f: 8 mm, deep: " + "[" * 100 + "]" * 100, "limit of 32"),
        ("$f / 2", "$f" + " + 1" * 400, "limit of 1000"),
        (
            "f: 8 mm",
            "f: 8 mm, a0: &a0 [1, 1, 1], " + ", ".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]" for n in range(25)),
            "limit of 200000",
        ),
        (
            "f: 8 mm",
            "f: 8 mm, a0: [1, 1, 1], " + ", ".join(f"a{n + 1}: [$a{n}, $a{n}, $a{n}]" for n in range(25)),
            "limit of 200000",
        ),
        ("nodes:\n", "nodes:\n" + "".join(f"  n{n}: {{}}\n" for n in range(5001)), "limit of 5000"),
        ("nodes:\n", "#" * 4_000_000 + "\nnodes:\n", "limit of 4 MB"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_file_gets_its_line_cause_and_fix(write, old, new, words):
    with pytest.raises(osy.SystemFileError, match=f"system.yaml.*{words}"):
        osy.load(write(old, new))


def test_a_bad_override_is_named(write):
    with pytest.raises(osy.SystemFileError, match="cannot set 'wast'.*Did you mean 'waist'"):
        osy.load(write(), {"wast": 1})
    with pytest.raises(osy.SystemFileError, match="with 'lens.focal' set.*Did you mean 'focal_length'"):
        osy.load(write(), {"lens.focal": 1})


def test_the_schema_takes_each_bundled_system_and_no_misspelling():
    schema = json.loads(json.dumps(system_schema()))
    (kind := jsonschema.validators.validator_for(schema)).check_schema(schema)
    for name in registry.names("systems"):
        document = yaml.safe_load(registry.system_path(name).read_text("utf-8"))
        kind(schema).validate(document)
        next(iter(document["nodes"].values()))["wast"] = 1
        assert not kind(schema).is_valid(document), name


terms = st.recursive(
    st.sampled_from([("$a", 3.0), ("$b", -0.25), ("2", 2.0), ("1.5e1", 15.0)]),
    lambda inner: st.builds(
        lambda x, sign, y: (f"({x[0]} {sign} {y[0]})", {"+": x[1] + y[1], "-": x[1] - y[1], "*": x[1] * y[1]}[sign]),
        inner,
        st.sampled_from("+-*"),
        inner,
    ),
    max_leaves=12,
)


@given(terms)
def test_arithmetic_is_arithmetic(term):
    found = Parameters({"a": 3, "b": "-1 / 4 * $a / 3"}).resolve(f"1 mm - 2 mm * -{term[0]} / $a")
    assert found.as_kind("length") == approx(1e-3 + 2e-3 * term[1] / 3, abs=1e-15)


junk = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-3, 40)
    | st.floats()
    | st.sampled_from(["", "x", "$f", "$", "5 mm", "1e999", "a.npy", "lens", "all_on"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["file", "x", "y", "wgs", "type", "method", "4"]), inner, max_size=2)
    ),
    max_leaves=5,
)


@reusing_folder
@given(st.data())
def test_any_value_anywhere_loads_or_gets_a_clear_error(write, data):
    document, kind = yaml.safe_load(SMALL_SYSTEM), data.draw(st.sampled_from(registry.names("elements")))
    document["nodes"]["other"] = {"type": kind}
    places = [
        (document, [*document, "index", "weights", "dtype"]),
        (document["edges"][1], ["from", "method", "distance", "formalism", "name", "tolerance"]),
    ]
    places += [
        (document["nodes"]["other"], [*registry.find("elements", kind)._signature(), "grid", "type", "trained"])
    ] * 3
    holder, keys = data.draw(st.sampled_from(places))
    holder.update(data.draw(st.dictionaries(st.sampled_from(keys), junk, max_size=4)))
    try:
        assert isinstance(osy.load(write(text=yaml.safe_dump(document))), osy.System)
    except osy.OptisysError as caught:
        assert "system.yaml" in str(caught)


@reusing_folder
@given(
    st.integers(0, len(SMALL_SYSTEM)),
    st.integers(0, 8),
    st.binary(max_size=3) | st.text("{}[]:,&*!|>-?#$'\"\n 0e.", max_size=4).map(str.encode),
)
def test_any_damage_loads_or_gets_a_clear_error(tmp_path, start, length, patch):
    content = SMALL_SYSTEM.encode()
    (tmp_path / "damaged.yaml").write_bytes(content[:start] + patch + content[start + length :])
    try:
        assert isinstance(osy.load(tmp_path / "damaged.yaml"), osy.System)
    except osy.OptisysError as caught:
        assert "damaged.yaml" in str(caught)


def test_an_array_that_was_changed_in_place_is_saved_as_it_is(write, tmp_path):
    np.save(tmp_path / "t.npy", np.ones((64, 64)))
    text = SMALL_SYSTEM.replace("thin_lens, focal_length: $f", "mask, values: {file: $t}")
    system = osy.load(write("f: 8 mm", "f: 8 mm, t: t.npy", text=text))
    system["lens"].values.mul_(0.5)
    system.save(tmp_path / "saved.yaml")
    assert torch.equal(light(osy.load(tmp_path / "saved.yaml")), light(system))


def test_an_override_inside_a_parameters_mapping_leaves_its_names_in_force(write):
    text = SMALL_SYSTEM.replace("{samples: 64, pitch: 4 um}", "$g")
    path = write("f: 8 mm", "f: 8 mm, p: 4 um, g: {samples: 64, pitch: $p}", text=text)
    assert osy.load(path, {"grid.samples": 32, "p": "2 um"}).grid == osy.Grid(32, 2e-6)


def test_an_edges_method_and_options_can_be_assigned(write, tmp_path):
    system = osy.load(write())
    system["gap"].method = "easm"
    system["gap"].model = "zoh"
    system["gap"].distance = "5 mm"
    system.save(tmp_path / "saved.yaml")
    expected = light(osy.load(write("distance: $f / 2", "distance: 5 mm, method: easm, model: zoh")))
    assert torch.equal(light(system), expected) and torch.equal(light(osy.load(tmp_path / "saved.yaml")), expected)
    with pytest.raises(osy.OptisysError, match="no argument 'tolerance'"):
        system["gap"].tolerance = 1e-9


def test_a_system_is_saved_with_its_files_as_it_read_them(write, tmp_path):
    np.save(tmp_path / "m.npy", np.full((64, 64), 0.5))
    text = write("{type: thin_lens, focal_length: $f}", "{type: mask, values: {file: $m}}").read_text()
    system = osy.load(write("waist: 40 um", "waist: 40 um, m: m.npy, old: unused.npy", text=text))
    np.save(tmp_path / "m.npy", np.ones((32, 32)))
    system.save(tmp_path / "kept" / "system.yaml")
    assert torch.equal(osy.load(tmp_path / "kept" / "system.yaml")()["camera"].data, system()["camera"].data)


def test_a_system_follows_what_is_taken_out_of_its_graph(write, tmp_path):
    system = osy.load(write())
    system.graph.remove_node("lens")
    system.connect("laser", "camera", "3 mm", name="gap")
    history = osy.optimize(system, variables=["gap.distance"], objectives=[{"maximize": "camera.peak"}], steps=2)
    assert history[-1]["gap.distance"] == system["gap"].distance < 3e-3
    system.save(tmp_path / "edited.yaml")
    assert torch.equal(osy.load(tmp_path / "edited.yaml")()["camera"].data, system()["camera"].data)


def test_saving_in_place_keeps_the_parameters_of_a_file(write, tmp_path):
    np.save(tmp_path / "m.npy", np.full((64, 64), 0.5))
    text = write("{type: thin_lens, focal_length: $f}", "{type: mask, values: {file: m.npy, scale: $s}}").read_text()
    osy.load(write("waist: 40 um", "waist: 40 um, s: 1", text=text)).save(file := tmp_path / "kept" / "system.yaml")
    system = osy.load(file)
    system.save(file)
    system.save(file)
    assert float(osy.load(file, {"s": 2})()["lens"].power()) == approx(2e-3)
