"""`subsystem` and `plane`."""

import numpy as np
import pytest
import torch
from truth import approx, beam_field, error

import optisys as osy
from optisys import elements as el

INNER = """
wavelength: 1 um
grid: {samples: 80, pitch: 4 um}
parameters: {f: 8 mm}
nodes:
  first: {type: plane}
  lens: {type: thin_lens, focal_length: $f}
  last: {type: detector}
edges:
  - {from: first, to: lens, distance: 1 mm}
  - {from: lens, to: last, distance: $f / 2, name: gap}
"""
OUTER = """
wavelength: 500 nm
grid: {samples: 64, pitch: 4 um}
parameters: {power: 15 mm}
nodes:
  laser: {type: gaussian, waist: 40 um}
  part: {type: subsystem, system: parts/inner.yaml, input: first, output: last, overrides: {f: $power}}
  camera: {type: detector}
edges:
  - {from: laser, to: part}
  - {from: part, to: camera, distance: 1 mm}
"""


@pytest.fixture
def outer(write, tmp_path):
    (tmp_path / "parts").mkdir()
    write(text=INNER, name="parts/inner.yaml")
    return write(text=OUTER)


def flat(f=15e-3, gap=None, **source):
    wide = osy.Grid(80, 4e-6)
    system = osy.System(5e-7, osy.Grid(64, 4e-6)).add("laser", el.Gaussian(40e-6, **source))
    system.add("first", el.Plane(), wide).add("lens", el.ThinLens(f), wide).add("last", el.Detector(), wide)
    system.add("camera", el.Detector()).connect("laser", "first").connect("first", "lens", 1e-3)
    return system.connect("lens", "last", gap or f / 2).connect("last", "camera", 1e-3)


def light(system):
    return system()["camera"].components()


def test_a_subsystem_is_its_nodes_written_out(outer):
    system, expected = osy.load(outer), flat()()
    result = system()
    assert torch.equal(result["camera"].data, expected["camera"].data) and result["part"] is result["part.last"]
    assert result.metrics["part.last"]["peak"] == expected.metrics["last"]["peak"]
    assert system.plan().grids["part.lens"] == osy.Grid(80, 4e-6) and "'part.gap'" in str(system.plan())
    assert system["part.gap"].distance == 7.5e-3 and "part.lens" in system and "part.nothing" not in system
    assert error(system["part"](result["laser"]), result["part"]) < 1e-14


@pytest.mark.parametrize(
    ("overrides", "same"),
    [
        ({"power": "9 mm"}, {"f": 9e-3}),
        ({"part.f": "9 mm"}, {"f": 9e-3}),
        ({"part.gap.distance": "$power / 5"}, {"gap": 3e-3}),
        ({"laser.polarization": "left"}, {"polarization": "left"}),
    ],
)
def test_addresses_nest(outer, overrides, same):
    assert error(light(osy.load(outer, overrides)), light(flat(**same))) < 1e-12


def test_a_saved_system_takes_its_subsystems_along_as_they_are(outer, tmp_path):
    system = osy.load(outer, {"part.gap.distance": "5 mm"})
    system["part.gap"].distance = "6 mm"
    system.save(saved := tmp_path / "kept" / "saved.yaml")
    (tmp_path / "parts" / "inner.yaml").unlink()
    assert torch.equal(light(osy.load(saved)), light(flat(gap=6e-3)))


def test_a_saved_override_keeps_following_its_parameter(outer, tmp_path):
    osy.load(outer).save(saved := tmp_path / "kept" / "saved.yaml")
    assert torch.equal(light(osy.load(saved, {"power": "9 mm"})), light(flat(9e-3)))


@pytest.mark.parametrize("variable", ["part.f", "power", "part.gap.distance"])
def test_a_value_within_is_optimised_for_a_metric_within(outer, tmp_path, variable):
    system, fresh = osy.load(outer), osy.load(outer)
    osy.optimize(system, variables=[variable], objectives=[{"target": "part.last.width.x", "value": "36 um"}])
    assert float(system().metrics["part.last"]["width"][0]) == approx(36e-6, rel=1e-4)
    fresh.load_state_dict(system.state_dict())
    system.save(tmp_path / "best.yaml")
    assert (
        torch.equal(light(fresh), light(system))
        and error(light(osy.load(tmp_path / "best.yaml")), light(system)) < 1e-9
    )


def test_scenarios_and_errors_reach_within(outer):
    def design(system, prefix):
        block = {
            "scenarios": [{}, {f"{prefix}lens.center.x": 2e-5}],
            "robustness": {"errors": {f"{prefix}lens.focal_length": "5 %"}, "samples": 2},
        }
        history = osy.optimize(
            system, variables=[f"{prefix}lens.focal_length"], objectives=[{"maximize": "camera.peak"}], steps=4, **block
        )
        return [row["loss"] for row in history]

    assert design(osy.load(outer), "part.") == approx(design(flat(), ""), rel=1e-9)


def test_from_python_it_shares_the_systems_parameters_and_nests_twice(outer):
    focal_length = torch.nn.Parameter(torch.tensor(15e-3, dtype=torch.float64))
    inner = osy.load(outer.parent / "parts" / "inner.yaml", {"lens.focal_length": focal_length, "gap.distance": 7.5e-3})
    middle = osy.System(1e-6).add("inner", el.Subsystem(inner))
    system = osy.System(5e-7).add("middle", el.Subsystem(middle, input="inner", output="inner"))
    fed = flat()()["first"]
    result = system({"middle": fed})
    assert error(result["middle"].data.detach(), flat()()["last"]) < 1e-14
    result.metrics["middle.inner.last"]["peak"].backward()
    assert list(system.parameters()) == [focal_length] and focal_length.grad != 0


def test_a_bundled_system_with_its_own_source_is_a_source():
    system = osy.System("633 nm").add("bench", el.Subsystem("mach_zehnder", output="bright"))
    assert system["bench"].inputs == () and error(system()["bench"], osy.load("mach_zehnder")()["bright"]) == 0


def test_the_commands_see_within(outer, cli, tmp_path):
    assert "part.lens" in cli("check", outer, "--strict").stdout
    run = cli("run", outer, "-o", "out", "--verify", "--set", "part.gap.side_view=8")
    assert run.returncode == 0 and "peak" in run.stdout and (tmp_path / "out" / "part.last.npz").exists()
    assert cli("sweep", outer, "--vary", "part.f=9mm,10mm", "-o", "swept").returncode == 0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("input: first", "input: frist", "line 7.*Did you mean 'first'"),
        ("parts/inner.yaml", "inner.yaml", "line 7.*no file"),
        ("parts/inner.yaml, input: first, output: last, overrides: {f: $power}", "system.yaml", "contains itself"),
        ("{f: $power}", "{g: 1}", "line 7.*no parameter 'g'"),
        ("{f: $power}", "{f: 3 deg}", "inner.yaml, line 7.*expected a length"),
        ("{f: $power}", "[f]", "by address"),
    ],
)
def test_mistakes_are_explained(outer, write, old, new, words):
    with pytest.raises(osy.SystemFileError, match=words):
        osy.load(write(old, new, text=OUTER))


@pytest.mark.parametrize("default", [None, osy.Grid(8, 1e-6)])
def test_a_plane_with_no_grid_takes_a_fed_fields(default):
    system = osy.System(5e-7, default).add("in", el.Plane()).add("end", el.Detector(), osy.Grid(9, 3e-6))
    system.connect("in", "end", 1e-3)
    for grid in (osy.Grid(64, 1e-6), osy.Grid((50, 40), 2e-6)):
        field = beam_field(grid, 5e-7, 8e-6)
        assert system.plan({"in": field}).grids["in"] == grid and error(system({"in": field})["in"], field) == 0
        assert error(system({"in": field})["end"], osy.propagate(field, 1e-3, osy.Grid(9, 3e-6))) == 0


def test_a_plane_with_no_grid_and_no_light_says_what_it_needs(tmp_path):
    osy.System(5e-7).add("in", el.Plane()).save(tmp_path / "saved.yaml")
    with pytest.raises(osy.OptisysError, match="no edge leads into 'in'.*no grid.*feed it"):
        osy.load(tmp_path / "saved.yaml")()
    with pytest.raises(osy.OptisysError, match="on that node's grid"):
        osy.System(5e-7).add("in", el.Plane(), osy.Grid(4, 1e-6))(
            {"in": osy.Field(np.ones((2, 2)), osy.Grid(2, 1e-6), 5e-7)}
        )
