"""The path of every projection from a public function to a kernel."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from numpy import empty, may_share_memory, ndarray

from .._core.spec import CLEAN
from .._runtime.threads import THREAD_COST
from . import batch as _batch
from . import dask as _dask
from . import inputs as _inputs
from . import layout as _arrays
from . import shortcut as _shortcut
from .inputs import FLOAT32, FLOAT64, Array

# (make, *arguments), where make(n, *arguments) checks the caller's arguments and gives the
# spec for vectors of n entries.
Recipe = tuple[Any, ...]

_LAST = -1  # found by identity, which is quick and cannot take -1.0 for it
_MOST_SHORTCUTS = 1024
_shortcuts: dict[Any, tuple[Callable[..., int] | None, object, bool]] = {}


def project(
    v: Any, axis: Any, out: Any, check_finite: Any, recipe: Recipe, name: str = "v"
) -> Array:
    """Project v onto the set that `recipe` describes.

    A small, clean array like one seen before goes straight to its kernel: the general path
    costs ten times as much as a short vector does. Each line here is a few percent of a call.
    """
    if type(v) is ndarray and axis is _LAST and check_finite is True and v.flags.carray:
        shape, dtype = v.shape, v.dtype
        try:
            call, packed, flat = _shortcuts[recipe, shape, dtype]
        except (KeyError, TypeError):
            call = None
        if call is None:
            _add_shortcut(recipe, v)
        elif out is None or _like(out, v):
            result = empty(shape, dtype) if out is None or may_share_memory(out, v) else out
            refused = call(packed, v, result) if flat else call(packed, v.ravel(), result.ravel())
            if refused == CLEAN:
                if out is None or out is result:
                    return result
                out[...] = result
                return out  # type: ignore[no-any-return]
    return _general(v, axis, out, check_finite, recipe, name)


def _general(v: Any, axis: Any, out: Any, check_finite: Any, recipe: Recipe, name: str) -> Array:
    if _dask.is_lazy(v):
        one = partial(_general, out=None, check_finite=check_finite, recipe=recipe, name=name)
        return _dask.map_vectors(one, v, axis, out, name=name)
    v = _inputs.vectors(v, name, axis)
    task = partial(_batch.project, spec=recipe[0](v.shape[-1], *recipe[1:]))
    dtype = _inputs.result_dtype(v.dtype, name)
    return _arrays.transform(task, {name: v}, dtype, axis, out, check_finite)


def _add_shortcut(recipe: Recipe, v: Array) -> None:
    if v.dtype not in (FLOAT64, FLOAT32) or not v.ndim or not 0 < v.size < 2 * THREAD_COST:
        return
    spec = recipe[0](v.shape[-1], *recipe[1:])
    if len(_shortcuts) >= _MOST_SHORTCUTS:
        _shortcuts.clear()
    with suppress(TypeError):  # an argument is unhashable
        shortcut = *_shortcut.prepare(v.dtype, v.size // spec.n, spec), v.ndim == 1
        _shortcuts[recipe, v.shape, v.dtype] = shortcut


def _like(out: Any, v: Array) -> bool:
    same = type(out) is ndarray and out.shape == v.shape and out.dtype == v.dtype
    return bool(same and out.flags.carray)
