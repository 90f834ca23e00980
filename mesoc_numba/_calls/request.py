"""What a public function asks of the route, and how it says which kernel is to do it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from .._inputs import faults, shapes
from .._inputs.arrays import Array, real_array
from .._runtime.operation import Operation
from .._runtime.subnormals import keeps_subnormals

# The operation, and its inputs by name. Those are views that start where the arguments do, with
# the vector axis last.
OperationAndInputs = tuple[Operation, dict[str, Array]]


def _all_finite(inputs: dict[str, Array], request: "Request") -> None:
    if request.check_finite:
        batch = shapes.batch_shape(**inputs)
        faults.check_finite(**{name: shapes.broadcast(x, batch) for name, x in inputs.items()})


def _as_reals(request: "Request", value: Any, name: str) -> Array:
    return real_array(value, name)


@dataclass(frozen=True, eq=False)
class Planner:
    """How a public function checks its arguments, and chooses the operation to run on them."""

    check_arguments: Callable[..., OperationAndInputs]  # of (*inputs, axis, *options)
    names: tuple[str, ...]  # of the inputs
    # Raises for whatever in the inputs the kernel would refuse.
    explain: Callable[[dict[str, Array], "Request"], None] = _all_finite
    read: Callable[["Request", Any, str], Array] = _as_reals  # an input that is no ndarray
    lazy: bool = True  # whether a Dask array gives a lazy result
    reals: bool = True  # whether all inputs hold reals, and are good if finite, with usual weights
    any_length: bool = False  # whether vectors of every length are treated alike
    warns_of_column: bool = False  # true unless a cone or a design fixes the length of a vector
    keeps_plans: bool = True  # false if the options hold data, which must not outlive the call

    def __reduce__(self) -> tuple[Any, ...]:
        """Dask's workers get it by name. A copy would bring copies of the kernels' functions."""
        return _planner_named, (self.check_arguments.__module__, self.check_arguments.__name__)


def _planner_named(module: str, name: str) -> Planner:
    found: Planner = getattr(import_module(module), name)
    return found


def planner(*names: str, **fields: Any) -> Callable[[Callable[..., OperationAndInputs]], Planner]:
    """Decorate a `check_arguments`, with the names of its inputs and a Planner's other fields."""
    return partial(Planner, names=names, **fields)


class Request(NamedTuple):
    """A call, but for its arrays. With their layouts, it is the key of a plan.

    So `options` must tell apart any values that are equal but not interchangeable, as 1 and 1.0
    are not for an integer.
    """

    planner: Planner
    options: tuple[Any, ...]
    axis: Any
    check_finite: Any

    def check_arguments(self, arrays: tuple[Array, ...]) -> OperationAndInputs:
        return self.planner.check_arguments(*arrays, self.axis, *self.options)

    @keeps_subnormals
    def explain(self, arrays: tuple[Array, ...]) -> None:
        self.planner.explain(self.check_arguments(arrays)[1], self)
