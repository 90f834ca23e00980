"""Arrays that hold another: those of Dask, xarray, pint and PyTorch; and JAX's traced ones."""

import sys
from typing import Any

from ..column import Form, Wrapped
from ..foreign import is_instance, is_labelled, is_subclass

_CLASSES = {
    "dask.array": ("Array",),
    "dask.dataframe": ("DataFrame", "Series", "Index"),
    "xarray": ("DataArray", "Variable"),
    "pint": ("Quantity",),
    "torch": ("Tensor",),
    "jax.core": ("Tracer",),
}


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
        raise TypeError(
            f"{name} is being traced by JAX, so it has no values yet; use the functions in "
            "mesoc_numba.jax"
        )
    return Wrapped(value.compute())  # Dask's own `__array__` would drop a mask or categories


def _from_tensor(tensor: Any, name: str) -> Any:
    torch = sys.modules["torch"]
    if tensor.requires_grad and torch.is_grad_enabled():
        raise TypeError(
            f"{name} is a tensor that needs a gradient, which would be lost. The functions in "
            "mesoc_numba.torch give one to each argument that is an array; or detach it"
        )
    if tensor.dtype.is_floating_point and tensor.element_size() < 4:  # NumPy lacks most of them
        tensor = tensor.float()
    try:
        return tensor.resolve_neg().numpy()
    except (TypeError, RuntimeError) as error:
        raise TypeError(f"{name} cannot be read as an array: {error}") from error
