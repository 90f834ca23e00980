"""Projections as differentiable PyTorch operations, on CPU tensors."""

from typing import Any

try:
    import torch
except ModuleNotFoundError as error:
    if error.name != "torch":
        raise
    message = "mesoc_numba.torch needs PyTorch; install the extra, mesoc-numba[torch]"
    raise ModuleNotFoundError(message, name="torch") from error

from ._calls.inputs import Array
from .cones import Cone, _check_cone

__all__ = ["project"]


def project(cone: Cone, tensor: torch.Tensor) -> torch.Tensor:
    """Project each vector along the last axis: ``P(v) = argmin |x - v|`` over x in the cone.

    Backward and forward autograd both use ``cone.jvp``, since the Jacobian is symmetric. The
    kernels read and write the tensors' own memory. There are no second derivatives.

    Parameters
    ----------
    cone : Cone
        Any cone, dual or product.
    tensor : torch.Tensor
        float32 or float64, dense, on the CPU.

    Returns
    -------
    torch.Tensor
        The projections, with the shape and dtype of `tensor`.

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
    if not isinstance(tensor, torch.Tensor):
        raise TypeError(f"tensor must be a torch.Tensor, not {type(tensor).__name__}")
    if tensor.device.type != "cpu":
        raise ValueError(
            f"tensor is on {tensor.device}, but only the CPU will do; pass tensor.cpu()"
        )
    if tensor.dtype not in (torch.float32, torch.float64):
        raise TypeError(f"tensor must be float32 or float64, not {tensor.dtype}")
    if tensor.layout != torch.strided:
        raise TypeError(f"tensor must be dense, not {tensor.layout}; pass tensor.to_dense()")
    result: torch.Tensor = _Project.apply(cone, tensor)
    return result


def _view(tensor: torch.Tensor) -> Array:
    array: Array = tensor.detach().resolve_neg().numpy()
    return array


class _Project(torch.autograd.Function):
    @staticmethod
    def forward(cone: Cone, v: torch.Tensor) -> torch.Tensor:
        return torch.from_numpy(cone.project(_view(v)))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Cone, torch.Tensor], output: torch.Tensor) -> None:
        ctx.cone, v = inputs
        ctx.save_for_backward(v)
        ctx.save_for_forward(v)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> Any:
        return None, _Jacobian.apply(ctx.cone, *ctx.saved_tensors, gradient)

    @staticmethod
    def jvp(ctx: Any, _: None, tangent: torch.Tensor) -> Any:
        return _Jacobian.apply(ctx.cone, *ctx.saved_tensors, tangent)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[None, int], cone: Cone, v: torch.Tensor) -> Any:
        return _Project.apply(cone, v.movedim(in_dims[1], 0)), 0


class _Jacobian(torch.autograd.Function):
    """J dv. It is an operation of its own so that `torch.func` hands it plain tensors."""

    @staticmethod
    def forward(cone: Cone, v: torch.Tensor, dv: torch.Tensor) -> torch.Tensor:
        # A gradient that overflowed must come through as NaN, for loss scaling to see it.
        return torch.from_numpy(cone.jvp(_view(v), _view(dv), check_finite=False))

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: torch.Tensor) -> None:
        """Nothing is kept, since this has no derivative."""

    @staticmethod
    def backward(ctx: Any, *_: Any) -> Any:
        raise NotImplementedError("mesoc_numba.torch.project has no second derivative")

    jvp = backward

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], cone: Cone, *tensors: torch.Tensor) -> Any:
        pairs = zip(tensors, in_dims[1:], strict=True)
        return _Jacobian.apply(
            cone, *(x[None] if k is None else x.movedim(k, 0) for x, k in pairs)
        ), 0
