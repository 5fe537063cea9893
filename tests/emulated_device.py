"""An accelerator that computes on the CPU, refuses what CUDA refuses, and counts what it is asked to do.

    with emulating() as counts:
        model.to(DEVICE)(torch.ones(3, device=DEVICE))
    assert counts.reads == 0

It has no `torch.Generator`, and `tensor.data = other` cannot change a tensor's device. After its first use
`torch.accelerator` names it for the rest of the process, though as unavailable, and so no longer names a real GPU.
"""

import contextlib
import ctypes
import functools
from collections import Counter
from unittest import mock

import torch
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

IS_AVAILABLE = hasattr(backend_registration, "_setup_privateuseone_for_python_backend")
DEVICE = torch.device("privateuseone", 0)

_COPIES = {"_to_copy", "copy_"}
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_NO_KERNEL = {"_unsafe_view", "empty", "empty_like", "empty_strided", "new_empty", "new_empty_strided"}
_COMPOSITE = torch.DispatchKey.CompositeImplicitAutograd
_LAZY_KEYS = torch.DispatchKey.Conjugate, torch.DispatchKey.Negative, torch.DispatchKey.ZeroTensor
_pending = []  # the error of a backward pass, on its way from the guard to `_backward`


class Counts:
    """What the device was asked to do. On CUDA the host would wait `reads + uploads` times."""

    def __init__(self):
        self.reset()

    def reset(self):
        self.operations = 0  # all that touch the device
        self.kernels = 0  # those that are more than a view, an allocation or a change of shape
        self.reads = 0  # those that give the host a value, or a shape that depends on values
        self.uploads = 0  # copies from the CPU, indices among them
        self.by_name = Counter()  # the operations, by names such as "mm" and "add_"


class DeviceTensor(torch.Tensor):
    """A tensor on the device. Its values are those of the CPU tensor `held`."""

    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        with torch.inference_mode(held.is_inference()):
            tensor = cls._make_wrapper_subclass(cls, held.shape, device=DEVICE, **layout)
        torch._C._set_conj(tensor, held.is_conj())
        torch._C._set_neg(tensor, held.is_neg())
        tensor.held = held
        return tensor

    @classmethod
    def __torch_function__(cls, func, types, args=(), kwargs=None):
        # Autograd brings the gradient of a CPU scalar back from CUDA, but not from a subclass. A copy does that here.
        def copied(tensor):
            return tensor.to(copy=True) if tensor.requires_grad and tensor.is_cpu and tensor.ndim == 0 else tensor

        kwargs = kwargs or {}
        with torch._C.DisableTorchFunctionSubclass():
            if torch.is_grad_enabled() and func.__name__ not in ("grad", "backward", "__set__", "copy_"):
                args, kwargs = tree_map_only(torch.Tensor, copied, (args, kwargs))
            return func(*args, **kwargs)

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _run(Counts(), func, args, kwargs or {})  # only reached outside `emulating`

    @property
    def data(self):
        return super().data

    @data.setter
    def data(self, other):
        torch.Tensor.data.__set__(self, other)
        self.held = other.held.detach()

    def tolist(self):
        return self.detach().cpu().tolist()

    def numpy(self, *, force=False):
        if not force:
            raise TypeError(f"can't convert {DEVICE} device type tensor to numpy. Use Tensor.cpu() first.")
        return self.detach().cpu().numpy(force=True)

    def __reduce_ex__(self, protocol):  # for copies and pickles: torch's own way reads a storage that is not there
        if isinstance(self, torch.nn.Parameter):
            return torch.nn.Parameter, (self.detach(), self.requires_grad)
        return DeviceTensor, (self.held,), (self.requires_grad, None, None)

    __deepcopy__ = None

    def __format__(self, spec):
        return format(self.item(), spec) if self.ndim == 0 else super().__format__(spec)

    def __repr__(self):
        return f"DeviceTensor({self.held!r})"


def _tensors(tree):
    return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, torch.Tensor)]


def _refuse_mixing(func, name, args, kwargs):
    """Raise as CUDA does, which takes from the CPU only copies, indices, and scalars that it need not join or write."""
    operands = _tensors((args[0], args[2:]) if name in _INDEXING else (args, kwargs))
    named = dict(zip((argument.name for argument in func._schema.arguments), args, strict=False)) | kwargs
    strict = [named.get(argument.name) for argument in func._schema.arguments if argument.is_write]
    strict += [args[0]] if name in _INDEXING or name in ("cat", "stack") else []
    for tensor in _tensors(strict) + [operand for operand in operands if operand.ndim or not operand.is_cpu]:
        if not isinstance(tensor, DeviceTensor):
            raise RuntimeError(
                f"Expected all tensors to be on the same device, but {func} found {DEVICE} and {tensor.device}"
            )
    if named.get("generator") is not None:
        raise RuntimeError(f"Expected a '{DEVICE.type}' device type for generator, but {func} found 'cpu'")


def _count(counts, func, name, args, kwargs, to_device):
    counts.operations += 1
    counts.by_name[name] += 1
    counts.kernels += not (func.is_view or torch.Tag.inplace_view in func.tags or name in _NO_KERNEL)
    if name in _COPIES:
        counts.reads += not to_device
        counts.uploads += not isinstance(args[1 if name == "copy_" else 0], DeviceTensor)
    elif name in _INDEXING:
        indices = _tensors(args[1])
        counts.reads += sum(not index.is_cpu and index.dtype == torch.bool for index in indices)
        counts.uploads += sum(index.is_cpu for index in indices)
    elif torch.Tag.dynamic_output_shape in func.tags:
        counts.reads += kwargs.get("output_size") is None
    else:
        counts.reads += torch.Tag.data_dependent_output in func.tags or name == "_linalg_check_errors"


def _run(counts, func, args, kwargs):
    """Check and count an operation, and do it with the tensors held."""
    name, target = func.overloadpacket.__name__, kwargs.get("device")
    given = [tensor for tensor in _tensors((args, kwargs)) if isinstance(tensor, DeviceTensor)]
    to_device = bool(given) if target is None else target.type == DEVICE.type
    with contextlib.ExitStack() as stack:
        for key in _LAZY_KEYS:  # torch turns these off in here, and kernels that conjugate would then be wrong
            stack.enter_context(torch._C._SetExcludeDispatchKeyGuard(key, False))
        if not (given or to_device):
            return func(*args, **kwargs)
        if name == "copy_":
            to_device = isinstance(args[0], DeviceTensor)
        elif name != "_to_copy" and not name.startswith("new_") and not name.endswith("_like"):
            _refuse_mixing(func, name, args, kwargs)
        _count(counts, func, name, args, kwargs, to_device)
        if to_device and target is not None:
            kwargs = kwargs | {"device": torch.device("cpu")}
        args, kwargs = tree_map_only(DeviceTensor, lambda tensor: tensor.held, (args, kwargs))
        result = func(*args, **kwargs)
    if not to_device:
        return result
    written = {id(tensor.held): tensor for tensor in given} if func._schema.is_mutable else {}

    def wrapped(held):
        if (tensor := written.get(id(held))) is None:
            return DeviceTensor(held)
        if (tensor.shape, tensor.stride()) != (held.shape, held.stride()) or torch.Tag.inplace_view in func.tags:
            torch.Tensor.data.__set__(tensor, DeviceTensor(held))
        return tensor

    return tree_map_only(torch.Tensor, wrapped, result)


class _Mode(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.counts = Counts()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if torch.is_inference_mode_enabled() and func.has_kernel_for_dispatch_key(_COMPOSITE):
            with self:  # autograd would have taken it apart
                return func._op_dk(_COMPOSITE, *args, **kwargs or {})
        return _run(self.counts, func, args, kwargs or {})


def _swap(parameter, moved):
    """Let `Module.to` move a parameter in place as on CUDA. torch's own swap refuses one that a graph still uses."""
    parameter.__class__, moved.__class__ = moved.__class__, parameter.__class__
    parameter.__dict__, moved.__dict__ = moved.__dict__, parameter.__dict__
    torch._C._swap_tensor_impl(parameter, moved)


def _backward(*args, **kwargs):
    """Run a backward pass, and raise the error that the guard took away."""
    try:
        with torch._C._EnableTorchFunction():
            return torch.autograd.graph._engine_run_backward(*args, **kwargs)
    finally:
        if _pending:
            raise _pending.pop() from None


def _item(tensor):
    """Read a scalar for `torch.tensor([scalar, ...])`, which turns the mode off."""
    excluded = torch._C._SetExcludeDispatchKeyGuard
    with excluded(torch.DispatchKey.Python, False), excluded(torch.DispatchKey.PythonTLSSnapshot, False):
        return tensor.item()


@functools.cache
def _backend():
    """Register the back end, which cannot be undone. It shows no device unless it is in use."""
    backend = backend_registration._DummyBackendModule()
    backend.in_use = False
    backend.is_available = lambda: backend.in_use
    backend.device_count = lambda: int(backend.in_use)
    backend.get_rng_state = lambda device=None: torch.get_rng_state()
    backend.set_rng_state = lambda state, device=None: torch.set_rng_state(state)
    backend.get_amp_supported_dtype = lambda: [torch.float16, torch.bfloat16]
    backend.device = contextlib.nullcontext
    raise_pending = ctypes.pythonapi.PyErr_Occurred  # ctypes raises whatever is pending after a call

    class Guard(torch._C._acc.DeviceGuard):
        def type_(self):
            # torch asks this while an error of a backward pass is pending, and aborts unless we take the error away.
            try:
                raise_pending()
            except BaseException as error:
                _pending.append(error)
            return torch._C._autograd.DeviceType.PrivateUse1

    backend_registration._setup_privateuseone_for_python_backend("emulated", backend, device_guard=Guard())
    backend.library = torch.library.Library("aten", "IMPL")
    backend.library.impl("_local_scalar_dense", _item, "PrivateUse1")
    return backend


@contextlib.contextmanager
def emulating():
    """Make `DEVICE` work within the block, and yield its `Counts`."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(_backend(), "in_use", True))
        stack.callback(torch._C._set_only_lift_cpu_tensors, torch._C._only_lift_cpu_tensors())
        torch._C._set_only_lift_cpu_tensors(True)  # or `torch.tensor` would go to the device behind the mode's back
        stack.enter_context(mock.patch("torch.__future__._swap_module_params_on_conversion", True))
        stack.enter_context(mock.patch("torch.utils.swap_tensors", _swap))
        stack.enter_context(mock.patch("torch.autograd._engine_run_backward", _backward))
        stack.enter_context(torch.autograd.set_multithreading_enabled(False))  # autograd has no thread for the device
        yield stack.enter_context(_Mode()).counts
