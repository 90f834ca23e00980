"""Arrays that hold another: those of Dask, xarray, pint and PyTorch; and some that hold none."""

import sys
from typing import Any

from ..column import Form, Wrapped
from ..errors import TrackedArrayError
from ..foreign import is_instance, is_labelled, is_subclass

_CLASSES = {
    "dask.array": ("Array",),
    "dask.dataframe": ("DataFrame", "Series", "Index"),
    "xarray": ("DataArray", "Variable"),
    "pint": ("Quantity",),
    "torch": ("Tensor",),
    "jax.core": ("Tracer",),
    "cvxpy": ("Expression",),
}
_OPERATORS = "a cone's projection, isotonic_regression with weights, and the functions that sort"


def owns(kind: type) -> bool:
    return any(is_subclass(kind, module, *names) for module, names in _CLASSES.items())


def describe(value: Any, name: str) -> Form:
    if is_labelled(value):
        return Wrapped(value.data, value.attrs.get("units"))
    if is_instance(value, "pint", "Quantity"):
        return Wrapped(value.magnitude, value.units)
    if is_instance(value, "torch", "Tensor"):
        return Wrapped(_from_tensor(value, name))
    if is_instance(value, "jax.core", "Tracer"):
        raise TrackedArrayError(
            f"{name} is being traced by JAX, so it has no values yet",
            f"mesoc_numba.jax has {_OPERATORS}. Call anything else through jax.pure_callback",
            "jax",
        )
    if is_instance(value, "cvxpy", "Expression"):
        raise TypeError(
            f"{name} is a CVXPY expression, not an array. Pass its `.value`, which a variable has "
            "once its problem is solved. To keep a variable in a cone, use "
            "mesoc_numba.cvxpy.constraints"
        )
    return Wrapped(value.compute())  # Dask's own `__array__` would drop a mask or categories


def check_dense(tensor: Any, name: str) -> None:
    if tensor.is_nested:
        raise TypeError(
            f"{name} is a nested or jagged tensor, but a batch must be dense, with vectors of one "
            f"length; make a call for each tensor of {name}.unbind()"
        )
    if tensor.layout != sys.modules["torch"].strided:
        raise TypeError(f"{name} must be dense, not {tensor.layout}; pass {name}.to_dense()")


def _from_tensor(tensor: Any, name: str) -> Any:
    torch = sys.modules["torch"]
    check_dense(tensor, name)
    if tensor.requires_grad and torch.is_grad_enabled():
        raise TrackedArrayError(
            f"{name} is a tensor that needs a gradient, which would be lost",
            f"mesoc_numba.torch has {_OPERATORS}, with gradients. For anything else, detach it",
            "torch",
        )
    if tensor.dtype.is_floating_point and tensor.element_size() < 4:  # NumPy lacks most of them
        tensor = tensor.float()
    try:
        return tensor.resolve_neg().numpy()
    except (TypeError, RuntimeError) as error:
        raise TypeError(f"{name} cannot be read as an array: {error}") from error
