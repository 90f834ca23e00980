"""The errors that name a place in a batch, and the warnings about input."""

import inspect
import warnings
from typing import Any

import numpy as np


class BadVectorError(ValueError):
    """One vector of a batch cannot be used: it is not finite, say, or has a bad weight.

    Attributes
    ----------
    argument : str
        The name of the argument that holds it, such as "v" or "weights".
    index : tuple of int
        Its place in the batch, which is the array without its vector axis. Empty for one vector.

    Examples
    --------
    >>> try:
    ...     mn.project_monotone([[2, 1], [3, np.nan]])
    ... except mn.BadVectorError as error:
    ...     print(error.argument, error.index)
    v (1,)
    """

    __module__ = __name__.partition(".")[0]  # as tracebacks and pickles should name it

    def __init__(self, argument: str, index: tuple[int, ...], fault: str) -> None:
        super().__init__(argument, index, fault)
        self.argument, self.index = argument, index

    def __str__(self) -> str:
        if not self.index:
            return f"{self.argument} {self.args[2]}"
        return f"the vector at index {index_text(self.index)} of {self.argument} {self.args[2]}"


class TrackedArrayError(TypeError):
    """An array that JAX is tracing, or whose gradient PyTorch is recording, cannot be read.

    Whoever has better advice than the usual can catch this, and add it to `cause`.
    """

    def __init__(self, cause: str, advice: str, library: str) -> None:
        super().__init__(cause, advice, library)
        self.cause, self.advice, self.library = cause, advice, library

    def __str__(self) -> str:
        return f"{self.cause}. {self.advice}"


def batch_index(row: int, batch: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(row, batch))) if batch else ()


def index_text(index: tuple[int, ...]) -> str:
    return str(index[0] if len(index) == 1 else index)


def first_place(truths: Any) -> str:
    """Where the first is true, for a message."""
    index = batch_index(int(truths.argmax()), truths.shape)
    return f"entry {index_text(index or (0,))}"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points to the first caller outside the package."""
    frame, level, package = inspect.currentframe(), 1, __name__.partition(".")[0] + "."
    while frame is not None and frame.f_globals.get("__name__", "").startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
