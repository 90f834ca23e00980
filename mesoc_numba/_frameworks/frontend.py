"""From the arguments of a public function to an operator, in steps that all frameworks share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from .._inputs.options import bounds, flag, positive, vector_axis
from .._inputs.shapes import columns_as_vectors, joint_shape
from .._sorting.faults import counts_to
from .derivatives import Tensor
from .operators import FIT, SOFT_RANK, WEIGHTED_FIT, Operator

SCALE_INSTEAD = "for a strength s that varies, use soft_rank(v / s), or soft_sort(v * s) / s"


class Frontend(ABC):
    """A framework supplies the abstract methods. `torch.compile` must be able to trace the rest."""

    axis_word: str  # what the framework calls an axis

    @abstractmethod
    def read(self, operator: Operator, given: dict[str, Any], axis: Any) -> dict[str, Tensor]:
        """Check the operator's arrays, and make them the framework's own."""

    @abstractmethod
    def read_options(self, check: Callable[..., Any], **options: Any) -> Any:
        """`check(*options.values())`, unless the framework would take one of them for an array."""

    @abstractmethod
    def apply(
        self, operator: Operator, arrays: list[Tensor], options: Any, axis: int, shape: Any
    ) -> Tensor:
        """Work in float32 or wider, and give a result of that shape in the first array's dtype."""

    @abstractmethod
    def warn_if_column(self, shape: Any, axis: Any, name: str) -> None: ...

    @abstractmethod
    def warn_of_rounded_ranks(self, dtype: Any, most: int) -> None: ...

    @abstractmethod
    def epsilon(self, dtype: Any) -> float: ...

    def call(self, operator: Operator, arguments: list[Any], axis: Any, *options: Any) -> Tensor:
        """The operator along an axis of its arrays, which broadcast against each other."""
        name, word = operator.arrays[0], self.axis_word
        arrays = self.read(operator, dict(zip(operator.arrays, arguments, strict=True)), axis)
        position = vector_axis(axis, max([x.ndim for x in arrays.values()]), name, word)
        shape = arrays[name].shape
        if len(arrays) > 1:
            arrays = columns_as_vectors(arrays, axis)
            shape, position, own = joint_shape({k: x.shape for k, x in arrays.items()}, axis)
            arrays = {k: x.reshape(own[k]) for k, x in arrays.items()}
        self.warn_if_column(shape, axis, name)
        return self.apply(operator, [*arrays.values()], options, position, shape)

    def fit(self, y: Any, weights: Any, axis: Any, **given: Any) -> Tensor:
        options = self.read_options(_fit_options, **given)
        if weights is None:
            return self.call(FIT, [y], axis, *options)
        return self.call(WEIGHTED_FIT, [y, weights], axis, *options)

    def soften(self, operator: Operator, v: Any, strength: Any, axis: Any) -> Tensor:
        """Soft ranks, or the soft sort."""
        result = self.call(operator, [v], axis, self.read_options(_strength, strength=strength))
        most = counts_to(self.epsilon(result.dtype))
        if operator is SOFT_RANK and result.shape[axis] > most:
            self.warn_of_rounded_ranks(result.dtype, most)
        return result


def _fit_options(increasing: Any, y_min: Any, y_max: Any) -> tuple[bool, float, float]:
    return flag(increasing, "increasing"), *bounds(y_min, y_max)


def _strength(strength: Any) -> float:
    return positive(strength, "strength")
