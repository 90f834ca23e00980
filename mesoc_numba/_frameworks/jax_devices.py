"""Run an operator where JAX holds its rows: shard by shard on CPU devices, or else on the host.

Only `mesoc_numba.jax` imports this. Arrays here have the vector axis last.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.mlir import ir
from jax.interpreters import mlir
from jax.sharding import PartitionSpec
from jaxlib import xla_client

from .._runtime.memo import memoized

# XLA's handler behind `jax.experimental.buffer_callback`. It lends Python the buffers themselves,
# where `pure_callback` would copy every array, and can deadlock in making JAX arrays of them.
_BUFFER_CALLBACK = "xla_buffer_python_cpu_callback"
_LENDS_BUFFERS = {"cpu"}  # the platforms whose buffers lie in the host's memory


def devices_of(arrays: Sequence[Any]) -> set[Any]:
    return {device for x in arrays for device in jnp.asarray(x).devices()}


def placed_alike(arrays: list[Any]) -> list[Any]:
    """Give all the arrays one shape and one sharding, and let all vary over the same mesh axes.

    JAX's own broadcasting does it, so that a derivative is summed over devices where it must be.
    On one device there is no need, and an array that many rows share is not copied for each.
    """
    types = [jax.typeof(x) for x in arrays]
    alone = jax.device_count() == 1 and all(kind.sharding.mesh.empty for kind in types)
    if alone or len(set(types)) == 1:
        return arrays
    zeros: Any = sum(map(jnp.zeros_like, arrays))
    return [jnp.where(zeros == 0, x, zeros) for x in arrays]


def with_whole_vectors(x: Any) -> Any:
    """On an explicit mesh, bring each vector's entries together if they lie on several devices."""
    return _reshard_vectors(x, None)


def with_vectors_cut_as(original: Any, x: Any) -> Any:
    return _reshard_vectors(x, jax.typeof(original).sharding.spec[-1])


def call_on_rows(write: Callable[..., None], context: Any, operands: Sequence[Any]) -> Any:
    """Lower to a call of `write(out, *arrays)`, which each CPU device makes for its own rows."""

    def callback(_: Any, *buffers: Any) -> tuple[()]:
        *arrays, out = map(np.asarray, buffers)
        write(out, *arrays)
        return ()

    [result] = context.avals_out
    if not result.size:
        return _zeros(context, *operands)
    if not _LENDS_BUFFERS.issuperset(context.module_context.platforms):
        return _through_the_host(write, context, operands)
    context.module_context.add_host_callback(callback)
    index = np.uint64(len(context.module_context.host_callbacks) - 1)
    if jax.device_count() == 1 or any(x.shape != result.shape for x in context.avals_in):
        return jax.ffi.ffi_lowering(_BUFFER_CALLBACK)(context, *operands, index=index)
    attributes = _by_rows(result.shape, len(operands))
    return jax.ffi.ffi_lowering(_target(), extra_attributes=attributes)(
        context, *operands, index=index
    )


def _through_the_host(write: Callable[..., None], context: Any, operands: Sequence[Any]) -> Any:
    [result] = context.avals_out

    def on_host(*arrays: Any) -> Any:
        write(out := np.empty(result.shape, result.dtype), *map(np.asarray, arrays))
        return out

    def call(*arrays: Any) -> Any:
        found = jax.pure_callback(
            on_host, jax.ShapeDtypeStruct(result.shape, result.dtype), *arrays
        )
        # That lies on the first device alone, and JAX misreads it as the output of a sharded
        # program. This step gives it an ordinary sharding, and changes no value: a NaN in a vector
        # has made all of its result NaN already.
        return jnp.where(jnp.isnan(arrays[0]), jnp.nan, found)

    return mlir.lower_fun(call, multiple_results=False)(context, *operands)


def _zeros(context: Any, *operands: Any) -> Any:
    def zeros(*arrays: Any) -> Any:
        return jnp.zeros_like(sum(arrays))

    return mlir.lower_fun(zeros, multiple_results=False)(context, *operands)


def _reshard_vectors(x: Any, mesh_axes: Any) -> Any:
    sharding = jax.typeof(x).sharding
    *rows, vectors = sharding.spec
    if vectors == mesh_axes:
        return x
    mesh = getattr(x, "sharding", sharding).mesh
    return jax.sharding.reshard(x, jax.NamedSharding(mesh, PartitionSpec(*rows, mesh_axes)))


@memoized
def _target() -> str:
    """The handler under a name of our own, since whether XLA may split a call goes by its name."""
    name = "mesoc_numba_rows"
    handler = xla_client.custom_call_targets("cpu")[_BUFFER_CALLBACK]
    jax.ffi.register_ffi_target(name, handler, platform="cpu")
    jax.ffi.register_ffi_target_as_batch_partitionable(name)
    return name


def _by_rows(shape: tuple[int, ...], count: int) -> dict[str, Any]:
    """Tell XLA's partitioners that all arrays share the batch axes, and that vectors stay whole."""
    batch = len(shape) - 1
    names = ["ijklmnopqrstuvwxyz"[k] if k < 18 else f"z_{k - 17}" for k in range(batch + count + 1)]
    *operands, result = (f"[{', '.join([*names[:batch], vector])}]" for vector in names[batch:])
    sizes = ", ".join(f"{name}={shape[min(k, batch)]}" for k, name in enumerate(names))
    rule = f"#sdy.op_sharding_rule<({', '.join(operands)})->({result}) {{{sizes}}}, custom>"
    return {
        "mhlo.frontend_attributes": ir.Attribute.parse(f'{{num_batch_dims = "{batch}"}}'),
        "sdy.sharding_rule": ir.Attribute.parse(rule),
    }
