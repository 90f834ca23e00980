"""Compile ahead of time: the list of all kernels, and the function and command that walk it."""

from .._runtime.compile import object_code
from .._simd import JIT


def precompile(*names: str) -> None:
    """Compile and store all that some functions can need, so that no later call has to wait.

    That covers every length, dtype, layout and option, and any data. Kernels that are stored
    already are not compiled again. This runs on one core; the command
    ``python -m mesoc_numba compile`` does the same on several.

    Parameters
    ----------
    *names : str
        Public functions, classes or modules, such as ``"project_mesoc"``, ``"MESOC"``,
        ``"solvers.least_squares"`` or ``"torch"``. With no names, everything is compiled.

    Raises
    ------
    ValueError
        If a name is unknown. The message lists the valid ones, and nothing is compiled.

    Examples
    --------
    >>> mn.precompile("MESOC.contains")
    """
    from .catalogue import variants_for  # it imports every kernel, which most programs do not need

    for variant in variants_for(names):
        if JIT:
            object_code(variant)
