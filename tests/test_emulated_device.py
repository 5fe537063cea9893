"""The emulated accelerator refuses what CUDA refuses, computes as the CPU does, and counts rightly."""

import copy
import io

import pytest
import torch
from emulated_device import DEVICE, IS_AVAILABLE, emulating
from torch.utils.checkpoint import checkpoint

pytestmark = pytest.mark.skipif(not IS_AVAILABLE, reason="this torch has no Python back ends")


@pytest.fixture
def counts():
    with emulating() as counts:
        yield counts


REFUSED = {
    "sum": lambda x: x + torch.ones(3),
    "device scalar": lambda x: x[0] * torch.ones(3),
    "stacked scalars": lambda x: torch.stack([x[0], torch.tensor(1.0)]),
    "written scalar": lambda x: torch.tensor(1.0).add_(x[0]),
    "out": lambda x: torch.sin(x, out=torch.empty(3)),
    "device index": lambda x: torch.ones(3)[x.long()],
    "index_select": lambda x: x.index_select(0, torch.tensor([0])),
    "generator": lambda x: torch.rand(3, device=x.device, generator=torch.Generator()),
}


@pytest.mark.parametrize("name", REFUSED)
def test_mixed_devices_are_refused(counts, name):
    with pytest.raises(RuntimeError, match="Expected .* device"):
        REFUSED[name](torch.ones(3, device=DEVICE))


def test_a_refusal_in_a_backward_pass_is_an_ordinary_error(counts):
    y = torch.ones(3, device=DEVICE, requires_grad=True).sin()
    y.register_hook(lambda slope: slope + torch.ones(3))
    with pytest.raises(RuntimeError, match="same device"):
        y.sum().backward()


def test_numpy_is_refused(counts):
    with pytest.raises(TypeError, match="to numpy"):
        torch.ones(3, device=DEVICE).numpy()


COUNTED = {  # operations, kernels, reads, uploads
    "host": (lambda x: torch.ones(3).sum().item(), (0, 0, 0, 0)),
    "CPU scalar": (lambda x: x * torch.tensor(2.0), (1, 1, 0, 0)),
    "views": (lambda x: x[1:].view(2, 1), (2, 0, 0, 0)),
    "item": (lambda x: x[0].item(), (2, 1, 1, 0)),
    "bool": (lambda x: bool(x.any()), (2, 2, 1, 0)),
    "tolist": (lambda x: x.tolist(), (2, 1, 1, 0)),
    "equal": (lambda x: torch.equal(x, x), (1, 1, 1, 0)),
    "cpu": (lambda x: x.cpu(), (1, 1, 1, 0)),
    "copy down": (lambda x: torch.empty(3).copy_(x), (1, 1, 1, 0)),
    "list of scalars": (lambda x: torch.tensor([x[0], x[1]]), (4, 2, 2, 0)),
    "nonzero": (lambda x: x.nonzero(), (1, 1, 1, 0)),
    "mask": (lambda x: x[x > 0], (2, 2, 1, 0)),
    "device index": (lambda x: x[x.long()], (2, 2, 0, 0)),
    "CPU index": (lambda x: x[torch.tensor([0, 2])], (1, 1, 0, 1)),
    "copy up": (lambda x: x.copy_(torch.ones(3)), (1, 1, 0, 1)),
    "as_tensor": (lambda x: torch.as_tensor(2.0, device=DEVICE), (1, 1, 0, 1)),
    "new_tensor": (lambda x: x.new_tensor([1, 2]), (1, 1, 0, 1)),
}


@pytest.mark.parametrize("name", COUNTED)
def test_the_counts(counts, name):
    action, expected = COUNTED[name]
    x = torch.ones(3, device=DEVICE)
    assert counts.by_name == {"ones": 1}
    counts.reset()
    action(x)
    assert (counts.operations, counts.kernels, counts.reads, counts.uploads) == expected
    assert counts.by_name.total() == counts.operations


def test_reads_are_counted_in_inference_mode(counts):
    x = torch.ones(3, device=DEVICE)
    with torch.inference_mode():
        assert x[0].item() == 1 and x.cpu().is_cpu
    assert counts.reads == 2


class Square(torch.autograd.Function):
    @staticmethod
    def forward(ctx, z):
        ctx.save_for_backward(z)
        return z * z

    @staticmethod
    def backward(ctx, slope):
        return 2 * ctx.saved_tensors[0].conj() * slope


def written_through_views(z):
    z = z.clone()
    z[0].mul_(2)
    z.conj().imag[1:, [0, 2]] = 3.0
    return z.t_().unsqueeze_(0)


COMPUTED = {
    "lazy views": lambda z: z.mH @ z + z.conj().imag,
    "writes": written_through_views,
    "out": lambda z: z * torch.exp(z.detach().conj(), out=z.new_empty(0)),
    "fft": lambda z: torch.fft.ifft2(torch.fft.fft2(z.conj(), s=(4, 5))),
    "linalg": lambda z: torch.linalg.solve(z, z.mH) + torch.linalg.pinv(z),
    "function": Square.apply,
    "checkpoint": lambda z: checkpoint(torch.sin, z, use_reentrant=False),
    "reentrant checkpoint": lambda z: checkpoint(torch.sin, z, use_reentrant=True),
}


@pytest.mark.parametrize("name", COMPUTED)
def test_values_and_gradients_are_those_of_the_cpu(name):
    def run(device):
        z = torch.randn(3, 3, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
        z, scale = z.to(device).requires_grad_(), torch.tensor(2.0, requires_grad=True)
        found = COMPUTED[name](z) * scale
        (found + 1j).abs().sum().backward()
        assert found.device == z.grad.device == device
        return found.cpu(), z.grad.cpu(), scale.grad

    expected = run(torch.device("cpu"))
    with emulating():
        found = run(DEVICE)
    torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("optimizer", [torch.optim.Adam, torch.optim.LBFGS])
def test_a_module_moves_trains_and_is_saved(optimizer):
    def train(model):
        def closure():
            steps.zero_grad()
            loss = model(model.weight.new_tensor([1.0, 2.0])).square().sum()
            loss.backward()
            return loss

        steps = optimizer(model.parameters(), lr=0.1)
        for _ in range(2):
            steps.step(closure)
        return model.weight

    model = torch.nn.Linear(2, 2, dtype=torch.float64)
    weight, expected, file = model.weight, train(copy.deepcopy(model)), io.BytesIO()
    graph = weight.square()  # in use while it moves
    with emulating():
        assert model.to(DEVICE).weight is weight and weight.device == DEVICE and graph.is_cpu
        torch.save(train(copy.deepcopy(model)).cpu(), file)
        assert type(model.cpu().weight) is torch.nn.Parameter
    torch.testing.assert_close(torch.load(io.BytesIO(file.getvalue())), expected)


def test_a_view_is_deep_copied(counts):
    x = torch.arange(3.0, device=DEVICE)
    twin = copy.deepcopy(x[1:]).add_(1)
    assert (twin.device, twin.tolist(), x.tolist()) == (DEVICE, [2, 3], [0, 1, 2])


def test_the_cpu_is_left_alone():
    with emulating():
        torch.ones(1, device=DEVICE)
    assert not torch.accelerator.is_available()
    with torch.random.fork_rng():
        torch.manual_seed(0)
    assert torch.func.vmap(torch.func.grad(torch.square))(torch.ones(2)).tolist() == [2, 2]
