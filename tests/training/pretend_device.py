"""An accelerator that computes on the CPU, and refuses what a real one refuses.

As CUDA does: tensors of two devices in one operation, `.numpy()`, and a generator of another device. With
`like_mps`, also float64 and the solvers of `torch.linalg`. It also refuses a draw with no generator, which no seed
of ours would govern. Importing this changes torch for the whole process.
"""

import contextlib
import traceback
from types import SimpleNamespace
from unittest import mock

import torch
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.strategies import SingleDeviceStrategy
from pytorch_lightning.trainer.connectors.accelerator_connector import _AcceleratorConnector
from torch.overrides import TorchFunctionMode, _get_current_function_mode_stack
from torch.utils._device import DeviceContext
from torch.utils._mode_utils import no_dispatch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("pretend")
torch.pretend.get_amp_supported_dtype = lambda: [torch.float16, torch.bfloat16]

DEVICE = torch.device("pretend", 0)
aten, RealGenerator = torch.ops.aten, torch.Generator
INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)  # indices may be on the CPU
TRANSFERS = (aten.copy_, aten._to_copy, aten.to, aten._has_compatible_shallow_copy_type)
SOLVERS = ("solve", "linalg_lu", "cholesky", "eig", "linalg_qr", "svd", "linalg_inv", "lstsq")
# These make the host wait for values: as a number, as the size of the result, or to check for a singular matrix.
READS = (
    aten._local_scalar_dense,
    aten.item,
    aten.is_nonzero,
    aten.equal,
    aten.nonzero,
    aten.masked_select,
    aten._linalg_check_errors,
)
# `operations` counts what was computed there. If `reads` is a list, it gets the callers of each read by the host.
state = SimpleNamespace(like_mps=False, operations=0, reads=None)


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        with torch.inference_mode(held.is_inference()):
            layout = held.shape, held.stride(), held.storage_offset()
            self = torch.Tensor._make_wrapper_subclass(cls, *layout, dtype=held.dtype, device=DEVICE)
        self.held = held
        return self

    def __tensor_flatten__(self):
        return ["held"], None

    @staticmethod
    def __tensor_unflatten__(inner, *_):
        return Remote(inner["held"])

    def __repr__(self):
        return f"Remote({self.held})"

    def __format__(self, spec):
        return format(self.held, spec)

    def tolist(self):
        _note_read()
        return self.held.tolist()

    def __reduce_ex__(self, protocol):
        return self.held.__reduce_ex__(protocol)

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _run(func, args, kwargs or {})


class RemoteGenerator(RealGenerator):
    device = DEVICE


class _AnyGenerator(type):
    def __instancecheck__(cls, thing):
        return isinstance(thing, RealGenerator)


class Generator(metaclass=_AnyGenerator):
    def __new__(cls, device="cpu"):
        return RemoteGenerator() if _is_there(device) else RealGenerator(device)


def _is_there(device):
    return device is not None and torch.device(device).type == DEVICE.type


def _refuse(func, args, leaves):
    operands = [args[0], *args[2:]] if func.overloadpacket in INDEXING else leaves
    if any(isinstance(a, torch.Tensor) and not isinstance(a, Remote) and a.ndim for a in operands):
        raise RuntimeError(f"Expected all tensors to be on the same device: {func}")
    if state.like_mps and any(word in func.__name__ for word in SOLVERS):
        raise NotImplementedError(f"{func} is not implemented for this device")


def _note_read():
    if state.reads is not None:
        state.reads.append([frame.name for frame in traceback.extract_stack()])


def _run(func, args, kwargs):
    leaves = tree_leaves((args, kwargs))
    remote = [a for a in leaves if isinstance(a, Remote)]
    target = kwargs.get("device")
    there = bool(remote) if target is None else _is_there(target)
    if not remote and not there:
        return func(*args, **kwargs)
    draws = torch.Tag.nondeterministic_seeded in func.tags and "attention" not in str(func)  # ours has no dropout
    if draws and kwargs.get("generator") is None:
        raise RuntimeError(f"{func} draws from the device's global generator")
    if remote and func.overloadpacket not in TRANSFERS:
        _refuse(func, args, leaves)
        state.operations += func.overloadpacket is not aten.detach
    by_mask = func.overloadpacket in INDEXING and any(i is not None and i.dtype == torch.bool for i in args[1])
    to_host = not there or (func.overloadpacket is aten.copy_ and not isinstance(args[0], Remote))
    if remote and (to_host or by_mask or func.overloadpacket in READS):
        _note_read()
    if target is not None:
        kwargs = kwargs | {"device": torch.device("cpu")}
    held_args, held_kwargs = tree_map(lambda a: a.held if isinstance(a, Remote) else a, (args, kwargs))
    out = func(*held_args, **held_kwargs)
    if torch.Tag.inplace_view in func.tags:  # squeeze_ and the like: the wrapper's shape must follow
        with no_dispatch():
            torch._C._set_meta_in_tls_dispatch_include(True)
            try:
                func(*args, **kwargs)
            finally:
                torch._C._set_meta_in_tls_dispatch_include(False)
        return args[0]
    if func.overloadpacket is aten.copy_:
        return args[0]
    changed = {id(tensor.held): tensor for tensor in remote} if func._schema.is_mutable else {}
    return tree_map(lambda result: _wrapped(result, changed), out) if there else out


def _wrapped(result, changed):
    if not isinstance(result, torch.Tensor):
        return result
    if state.like_mps and result.dtype == torch.float64:
        raise TypeError("This device does not support float64")
    return changed[id(result)] if id(result) in changed else Remote(result)


class _Dispatch(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func.overloadpacket is aten.to:  # arrives whole under inference_mode
            with self:
                return func._op_dk(torch._C.DispatchKey.CompositeImplicitAutograd, *args, **kwargs or {})
        return _run(func, args, kwargs or {})


def _default_device():
    modes = [mode for mode in _get_current_function_mode_stack() if isinstance(mode, DeviceContext)]
    return modes[-1].device if modes else None


class _Functions(TorchFunctionMode):
    """Checks generators, and reroutes the calls that build a tensor without the dispatcher."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func in (torch.tensor, torch.as_tensor) and kwargs.get("device") is None:
            kwargs = kwargs | {"device": _default_device()}  # torch applies its default only after this mode
        there = _is_there(kwargs.get("device"))
        on_remote = bool(args) and isinstance(args[0], Remote)
        generator = kwargs.get("generator")
        if generator is not None and isinstance(generator, RemoteGenerator) != (there or on_remote):
            raise RuntimeError("The generator is on another device than the tensor")
        if func in (torch.tensor, torch.as_tensor) and there:
            return func(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        if func is torch.Tensor.new_tensor and on_remote:
            return torch.tensor(args[1], dtype=args[0].dtype).to(DEVICE)
        if func is torch.Tensor.__setitem__ and on_remote and isinstance(args[2], int | float):
            args = (*args[:2], torch.tensor(args[2], dtype=args[0].dtype))
        if func in (torch.Tensor.__getitem__, torch.Tensor.__setitem__) and on_remote:
            parts = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(torch.tensor(part, dtype=torch.long) if isinstance(part, list) else part for part in parts)
            args = (args[0], index, *args[2:])
        return func(*args, **kwargs)


@contextlib.contextmanager
def pretending(like_mps=False):
    """Inside, the device exists, and every Trainer picks it as it would pick a GPU."""
    state.like_mps = like_mps
    with (
        mock.patch.object(torch, "Generator", Generator),
        mock.patch.object(CPUAccelerator, "setup_device"),
        mock.patch.object(_AcceleratorConnector, "_choose_strategy", lambda _: SingleDeviceStrategy(DEVICE)),
        _Functions(),
        _Dispatch(),
        torch.autograd.set_multithreading_enabled(False),
    ):
        yield
