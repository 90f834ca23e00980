"""Projections, isotonic regression and the functions that sort, as PyTorch operators.

They run on the CPU. A tensor on another device is copied to the host, and its result copied back.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

try:
    import torch
except ModuleNotFoundError as error:
    if error.name != "torch":
        raise
    message = "mesoc_numba.torch needs PyTorch; install the extra, mesoc-numba[torch]"
    raise ModuleNotFoundError(message, name="torch") from error

import numpy as np
from torch.autograd import forward_ad

from ._frameworks import operators
from ._frameworks.derivatives import Framework, pull_back, push_forward
from ._frameworks.frontend import SCALE_INSTEAD, Frontend
from ._frameworks.operators import OPERATORS, Operator
from ._inputs.adapters.wrappers import check_dense
from ._inputs.arrays import Array, real_array
from ._inputs.options import vector_axis
from ._inputs.shapes import is_column, warn_if_column, warn_of_column
from ._runtime.subnormals import unflushed
from ._sorting.faults import warn_of_rounded_ranks
from .cones import Cone, _check_cone

__all__ = [
    "isotonic_regression",
    "project",
    "project_permutahedron",
    "prox_sorted_l1",
    "soft_rank",
    "soft_sort",
]

_FLOATS = torch.float16, torch.bfloat16, torch.float32, torch.float64
_is_exporting = getattr(torch.compiler, "is_exporting", lambda: False)  # it is new in PyTorch 2.7


def project(cone: Cone, tensor: torch.Tensor, *, dim: int = -1) -> torch.Tensor:
    """Project each vector: ``P(v) = argmin |x - v|`` over x in the cone.

    It has derivatives of every order, forward and backward, and works under `torch.func`,
    `torch.compile` and `torch.export`. At a kink, the Jacobian is that of ``cone.jvp``.

    Parameters
    ----------
    cone : Cone
        Any cone, dual or product.
    tensor : torch.Tensor
        Floating point and dense, on any device.
    dim : int
        The dimension along which the vectors lie.

    Returns
    -------
    torch.Tensor
        The projections, with the shape, dtype and device of `tensor`.

    Examples
    --------
    >>> import torch
    >>> from mesoc_numba.torch import project
    >>> v = torch.tensor([1.0, 3.0, -2.0], requires_grad=True)
    >>> project(mn.MonotoneNonnegCone(3), v)[0].backward()
    >>> v.grad
    tensor([0.5000, 0.5000, 0.0000])
    """
    _check_cone(cone)
    _check(tensor, "tensor")
    dim = vector_axis(dim, tensor.ndim, "tensor", "dim")
    return _FRONTEND.apply(operators.PROJECT, [tensor], (cone._text,), dim, tensor.shape)


def isotonic_regression(
    y: torch.Tensor,
    *,
    weights: Any = None,
    increasing: bool = True,
    y_min: float | None = None,
    y_max: float | None = None,
    dim: int = -1,
) -> torch.Tensor:
    """Fit a monotone sequence to each vector, with derivatives for `y` and `weights`.

    Parameters
    ----------
    y : torch.Tensor
        Floating point and dense, on any device.
    weights : torch.Tensor or array_like, optional
        Finite and positive. One vector lies along `dim`; any other shape broadcasts against `y`.
    increasing, y_min, y_max
        As in `mesoc_numba.isotonic_regression`. The bounds are numbers, and get no gradient.
    dim : int
        The dimension along which the vectors lie.

    Returns
    -------
    torch.Tensor
        The fits, with the broadcast shape and the dtype of `y`.

    Examples
    --------
    >>> import torch
    >>> from mesoc_numba.torch import isotonic_regression
    >>> weights = torch.tensor([1.0, 3.0], requires_grad=True)
    >>> isotonic_regression(torch.tensor([3.0, 1.0]), weights=weights)[0].backward()
    >>> weights.grad
    tensor([ 0.3750, -0.1250])
    """
    return _FRONTEND.fit(y, weights, dim, increasing=increasing, y_min=y_min, y_max=y_max)


def prox_sorted_l1(v: torch.Tensor, penalties: Any, *, dim: int = -1) -> torch.Tensor:
    """Apply the sorted-L1 prox, with derivatives for `v` and `penalties`.

    Parameters
    ----------
    v : torch.Tensor
        Floating point and dense, on any device.
    penalties : torch.Tensor or array_like
        Finite, nonnegative and non-increasing. One vector lies along `dim`; any other shape
        broadcasts against `v`.
    dim : int
        The dimension along which the vectors lie.

    Returns
    -------
    torch.Tensor
        As from `mesoc_numba.prox_sorted_l1`.

    Examples
    --------
    >>> import torch
    >>> from mesoc_numba.torch import prox_sorted_l1
    >>> prox_sorted_l1(torch.tensor([-5.0, 1.0, 4.5]), [3, 2, 1.5])
    tensor([-2.2500,  0.0000,  2.2500])
    """
    return _FRONTEND.call(operators.PROX, [v, penalties], dim)


def project_permutahedron(v: torch.Tensor, vertex: Any, *, dim: int = -1) -> torch.Tensor:
    """Project onto the convex hull of the permutations of `vertex`, with derivatives for both.

    Parameters
    ----------
    v : torch.Tensor
        Floating point and dense, on any device.
    vertex : torch.Tensor or array_like
        Finite, in any order. One vector lies along `dim`; any other shape
        broadcasts against `v`.
    dim : int
        The dimension along which the vectors lie.

    Returns
    -------
    torch.Tensor
        As from `mesoc_numba.project_permutahedron`.

    Examples
    --------
    >>> import torch
    >>> from mesoc_numba.torch import project_permutahedron
    >>> project_permutahedron(torch.tensor([0.25, 0.75, -1.0]), [1, 0, 0])
    tensor([0.2500, 0.7500, 0.0000])
    """
    return _FRONTEND.call(operators.PERMUTAHEDRON, [v, vertex], dim)


def soft_rank(v: torch.Tensor, *, strength: float = 1.0, dim: int = -1) -> torch.Tensor:
    """Rank each vector's entries differentiably, with rank 1 for the smallest.

    Parameters
    ----------
    v : torch.Tensor
        Floating point and dense, on any device.
    strength : float
        Positive. It is a plain number, and gets no gradient.
    dim : int
        The dimension along which the vectors lie.

    Returns
    -------
    torch.Tensor
        As from `mesoc_numba.soft_rank`, in the dtype of `v`. Under autocast it is at least
        float32, since bfloat16 can count only to 256, and float16 to 2,048.

    Examples
    --------
    >>> import torch
    >>> from mesoc_numba.torch import soft_rank
    >>> soft_rank(torch.tensor([0.5, 9.0, 0.0]))
    tensor([1.7500, 3.0000, 1.2500])
    """
    _check(v, "v")
    if v.element_size() < 4 and torch.is_autocast_enabled(_autocast_type(v.device.type)):
        v = v.float()
    return _FRONTEND.soften(operators.SOFT_RANK, v, strength, dim)


def soft_sort(v: torch.Tensor, *, strength: float = 1.0, dim: int = -1) -> torch.Tensor:
    """Sort each vector into rising order, with no step larger than ``1 / strength``.

    Parameters
    ----------
    v : torch.Tensor
        Floating point and dense, on any device.
    strength : float
        Positive. It is a plain number, and gets no gradient.
    dim : int
        The dimension along which the vectors lie.

    Returns
    -------
    torch.Tensor
        As from `mesoc_numba.soft_sort`.

    Examples
    --------
    >>> import torch
    >>> from mesoc_numba.torch import soft_sort
    >>> soft_sort(torch.tensor([5.0, 0.0, 0.5]), strength=0.5)
    tensor([0.0000, 1.7500, 3.7500])
    """
    return _FRONTEND.soften(operators.SOFT_SORT, v, strength, dim)


class _TorchFrontend(Frontend):
    axis_word = "dim"

    def read(self, operator: Operator, given: dict[str, Any], axis: Any) -> dict[str, torch.Tensor]:
        """A second array may be a constant, or hold integers."""
        (first, v), *others = given.items()
        _check(v, first)
        tensors = {first: v}
        for name, x in others:
            if not isinstance(x, torch.Tensor):
                tensors[name] = _constant(x, name, _host_of(v))
                continue
            _check(x if x.is_complex() or x.is_floating_point() else x.float(), name)
            if x.device != v.device:
                raise ValueError(f"{name} is on {x.device}, but {first} is on {v.device}")
            tensors[name] = x
        return tensors

    def read_options(self, check: Callable[..., Any], **options: Any) -> Any:
        for name, value in options.items():
            if isinstance(value, torch.Tensor) and value.requires_grad:
                advice = f"; {SCALE_INSTEAD}" if name == "strength" else ""
                raise TypeError(f"{name} gets no gradient, so it must be a plain number{advice}")
        if torch.compiler.is_compiling():  # it cannot trace a change of the thread's float mode
            return check(*options.values())
        return unflushed(check, *options.values())

    def apply(
        self, operator: Operator, arrays: list[torch.Tensor], options: Any, axis: int, shape: Any
    ) -> torch.Tensor:
        """The copies are PyTorch's own operations, so gradients go back through them."""
        last, device, host = axis == len(shape) - 1, arrays[0].device, _host_of(arrays[0])
        arrays = [x.to(host) for x in arrays]  # before they are widened: MPS has no float64
        wide = torch.float64 if any(x.dtype == torch.float64 for x in arrays) else torch.float32
        rows = [x.to(wide).expand(shape) if len(arrays) > 1 else x.to(wide) for x in arrays]
        if torch.compiler.is_compiling() and not _is_exporting():
            options = [_as_tensor(x) if isinstance(x, float) else x for x in options]
        result = _bind(operator.name, *[x if last else x.movedim(axis, -1) for x in rows], *options)
        return (result if last else result.movedim(-1, axis)).to(arrays[0].dtype).to(device)

    def warn_if_column(self, shape: Any, axis: Any, name: str) -> None:
        if not torch.compiler.is_compiling():
            warn_if_column(shape, axis, name, "dim")
        elif is_column(shape, axis):
            _warn_of_column_while_compiling(name, len(shape))

    def warn_of_rounded_ranks(self, dtype: torch.dtype, most: int) -> None:
        _warn_of_rounded_ranks(dtype, most)

    def epsilon(self, dtype: torch.dtype) -> Any:
        return torch.finfo(dtype).eps


_FRONTEND = _TorchFrontend()


@torch.compiler.assume_constant_result  # so it runs while compiling, and breaks no graph
def _warn_of_rounded_ranks(dtype: torch.dtype, most: int) -> None:
    warn_of_rounded_ranks(str(dtype).removeprefix("torch."), most)


@torch.compiler.assume_constant_result
def _warn_of_column_while_compiling(name: str, ndim: int) -> None:
    warn_of_column(name, "many", ndim, "dim")  # their number may be symbolic


@torch.compiler.assume_constant_result
def _autocast_type(device_type: str) -> str:
    """A kind of device that has no autocast of its own follows the CPU's."""
    return device_type if torch.amp.is_autocast_available(device_type) else "cpu"


def _host_of(tensor: torch.Tensor) -> str:
    """Where the operator is called. A meta tensor has no data to copy."""
    return "meta" if tensor.is_meta else "cpu"


def _constant(value: Any, name: str, device: str) -> torch.Tensor:
    if isinstance(value, list | tuple) and any(isinstance(x, torch.Tensor) for x in value):
        raise TypeError(f"{name} is a list of tensors, which would lose its gradient; stack it")
    if not torch.compiler.is_compiling():  # the compiler takes only plain numbers and arrays
        value = unflushed(lambda: real_array(value, name).astype(float))
    return torch.as_tensor(value, dtype=torch.float64, device=device)


def _check(tensor: Any, name: str) -> None:
    if not isinstance(tensor, torch.Tensor):
        raise TypeError(f"{name} must be a torch.Tensor, not {type(tensor).__name__}")
    if tensor.dtype not in _FLOATS:
        raise TypeError(f"{name} must be float16, bfloat16, float32 or float64, not {tensor.dtype}")
    if tensor.is_nested or tensor.layout != torch.strided:
        check_dense(tensor, name)


def _as_tensor(number: float) -> torch.Tensor:
    """A float that an operator takes is compiled in, and each new value compiles the graph again.

    A product is one of the few ways to a tensor that leave the number free to vary.
    """
    return torch.ones((), dtype=torch.float64, device="cpu") * number


# A registered operator cannot have a forward derivative, so calls go through a Function that adds
# it. The compiler's front end refuses such a Function; the stage after it traces it well.
@torch.compiler.allow_in_graph
def _bind(name: str, *arguments: Any) -> torch.Tensor:
    count = _ARRAY_COUNTS[name]
    is_dynamic = any(isinstance(option, torch.Tensor) for option in arguments[count:])
    return _apply((_DYNAMIC if is_dynamic else _FUNCTIONS)[name], *arguments)


@torch.compiler.disable  # having given up on a caller, the compiler would try these methods
def _apply(function: Any, *arguments: Any) -> torch.Tensor:
    return function.apply(*arguments)


_TORCH = Framework(torch, torch.cat, lambda operator, *arguments: _bind(operator.name, *arguments))


def _view(tensor: torch.Tensor) -> Array:
    """The tensor's memory. `tensor.numpy()` would forbid `resize_` on it ever after."""
    dtype = np.dtype(str(tensor.dtype).removeprefix("torch."))
    if not tensor.numel():
        return np.empty(tensor.shape, dtype)
    interface = {
        "data": (tensor.data_ptr(), False),
        "shape": tuple(tensor.shape),
        "strides": tuple([dtype.itemsize * stride for stride in tensor.stride()]),
        "typestr": dtype.str,
    }
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=tensor))


def _register(operator: Operator, dynamic: bool = False) -> Any:
    """Make it `torch.ops.mesoc_numba.<name>`, and return its Function.

    The operator `<name>_dynamic` takes each of its float options as a tensor of no dimensions.
    """
    count, name = len(operator.arrays), operator.name + "_dynamic" * dynamic
    schema = dict.fromkeys(operator.arrays, "Tensor") | {
        option: "Tensor" if dynamic and kind is float else kind.__name__
        for option, kind in operator.options.items()
    }

    def compute(*arguments: Any) -> torch.Tensor:
        arrays = [_view(x.resolve_neg()) for x in arguments[:count]]
        result = arguments[0].new_empty(np.broadcast(*arrays).shape)
        options = [x.item() if isinstance(x, torch.Tensor) else x for x in arguments[count:]]
        operators.apply(operator, (*arrays, *options), _view(result), True)
        return result

    def fake(*arguments: Any) -> torch.Tensor:
        shapes = [x.shape for x in arguments[:count]]
        return arguments[0].new_empty(torch.broadcast_shapes(*shapes))

    def vmap(call: Any, info: Any, in_dims: tuple[int | None, ...], *arguments: Any) -> Any:
        tensors = [
            x.expand(info.batch_size, *x.shape) if k is None else x.movedim(k, 0)
            for x, k in zip(arguments[:count], in_dims, strict=False)
        ]
        return call(*tensors, *arguments[count:]), 0

    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        tensors = [x for x in inputs if isinstance(x, torch.Tensor)]
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)
        ctx.others = [None if isinstance(x, torch.Tensor) else x for x in inputs]
        ctx.set_materialize_grads(False)

    def saved(ctx: Any) -> list[Any]:
        tensors = iter(ctx.saved_tensors)
        return [next(tensors) if x is None else x for x in ctx.others]

    def backward(ctx: Any, gradient: torch.Tensor) -> Any:
        return tuple(pull_back(_TORCH, operator, saved(ctx), gradient, ctx.needs_input_grad))

    def jvp(ctx: Any, *tangents: torch.Tensor) -> torch.Tensor:
        # PyTorch turns forward mode off here, and an enclosing `jvp` would take this for constant.
        arguments = saved(ctx)
        primals = [forward_ad.unpack_dual(x, level=0).primal for x in arguments[:count]]
        with forward_ad._set_fwd_grad_enabled(True):
            tangent = push_forward(_TORCH, operator, (*primals, *arguments[count:]), tangents)
        return torch.zeros_like(primals[-1]) if tangent is None else tangent

    registered = torch.library.custom_op(
        f"mesoc_numba::{name}",
        compute,
        mutates_args=(),
        device_types="cpu",
        schema=f"({', '.join(f'{kind} {field}' for field, kind in schema.items())}) -> Tensor",
    )
    registered.register_fake(fake)
    registered.register_vmap(partial(vmap, registered))
    registered.register_autograd(backward, setup_context=setup_context)

    def forward(*arguments: Any) -> torch.Tensor:
        return registered(*arguments)

    vars(forward).update(__signature__=inspect.signature(forward))  # or each call works it out
    methods: dict[str, Any] = {
        "forward": forward,
        "setup_context": setup_context,
        "backward": backward,
        "jvp": jvp,
        "vmap": partial(vmap, partial(_bind, operator.name)),
    }
    static = {name: staticmethod(method) for name, method in methods.items()}
    return type(name, (torch.autograd.Function,), static)


_FUNCTIONS = {operator.name: _register(operator) for operator in OPERATORS}
_DYNAMIC = {x.name: _register(x, dynamic=True) for x in OPERATORS if float in x.options.values()}
_ARRAY_COUNTS = {operator.name: len(operator.arrays) for operator in OPERATORS}
