import pytest
import torch
import torchoptics
from truth import error, random_field

import optisys as osy
from optisys import elements as el
from optisys.interop import TorchOpticsElement, from_torchoptics, to_torchoptics, torchoptics_grid

GRID = osy.Grid((48, 37), (2**-18, 2**-19), (2**-16, -(2**-17)))  # exact in any precision


@pytest.fixture(autouse=True)
def double_precision():
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(before)


def test_a_field_goes_there_and_back_with_its_places():
    field = random_field(GRID)
    theirs = to_torchoptics(field)
    assert torch.equal(from_torchoptics(theirs).data, field.data) and from_torchoptics(theirs).grid == GRID
    assert torch.allclose(theirs.meshgrid()[0][:, 0], GRID.x) and theirs.data[5, 2] == field.data[2, 5]


def test_both_give_the_same_system_sample_for_sample():
    field, phase = (
        random_field(GRID),
        torch.nn.Parameter(torch.rand(48, 37, generator=torch.Generator().manual_seed(0))),
    )
    plate = torchoptics.elements.PhaseModulator(phase, z=4e-3, spacing=GRID.pitch, offset=GRID.center)
    theirs = torchoptics.System(plate).measure_at_z(to_torchoptics(field), 9e-3, propagation_method="DIM")
    for element in (el.Metasurface(phase=phase.detach().mT), TorchOpticsElement(plate)):
        system = osy.System(5e-7, torchoptics_grid(plate), max_loss=1).add("start", el.Detector())
        system.add("plate", element).add("end", el.Detector()).connect("start", "plate", 4e-3).connect(
            "plate", "end", 5e-3
        )
        assert error(system({"start": field})["end"], from_torchoptics(theirs)) < 1e-6
    system({"start": field}).metrics["end"]["peak"].backward()
    assert [parameter.grad.abs().max() > 0 for parameter in system.parameters()] == [True]
