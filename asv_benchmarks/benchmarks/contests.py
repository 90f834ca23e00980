"""Every ratio that is tracked or published: a call of ours, and the call that it is measured by.

`SECTIONS[section][case](entries)` makes the pair, on a batch of about that many entries.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import optimize

import mesoc_numba as mn
from mesoc_numba.solvers import least_squares, minimize_linear, project_intersection

from . import compiled, fits, peers, programs, regressions, sorted_jobs, sparse
from .inputs import HARD_KINDS, JOBS, KINDS, LENGTHS, SHAPES, coefficients, make
from .reference import baseline, race, serial_baseline, stream, weighted_baseline

Call = Callable[[], Any]
Shape = tuple[int, int]
FEW_SHAPES = [(8, 8), (32, 8), (256, 16)]


class Contest(NamedTuple):
    ours: Call
    theirs: Call
    agree: bool = True  # whether both give the same array
    fewer: int = 1  # theirs is slow, and gets this many times fewer problems

    def times(self, rounds: int) -> tuple[float, float]:
        ours, theirs = race(self.ours, self.theirs, rounds=rounds)
        return ours, theirs * self.fewer


def _into(function: Callable[..., object], *arguments: Any, like: np.ndarray) -> Call:
    """A call of a function that writes to its last argument."""
    out = np.empty_like(like)

    def call() -> np.ndarray:
        function(*arguments, out)
        return out

    return call


def _repeated(call: Call, times: int = 500) -> Call:
    return lambda: [call() for _ in range(times)][-1]


def batch(kind: str, shape: Shape, dtype: str, entries: int) -> Contest:
    v, p = make(kind, *shape, dtype, entries), shape[0]
    ours = partial(mn.project_mesoc, v, p, out=np.empty_like(v))
    return Contest(ours, _into(baseline, v, p, like=v))


def job(kind: str, length: int, entries: int) -> Contest:
    return batch(kind, (length, 0), "float64", entries)


def streaming(shape: Shape, entries: int) -> Contest:
    ours = batch("gaussian", shape, "float64", entries).ours
    flat = ours().ravel().copy()
    return Contest(ours, _into(stream, flat, like=flat), agree=False)


def weighted(kind: str, length: int, entries: int) -> Contest:
    y = -make(kind, length, entries=entries)
    weights = np.random.default_rng(1).uniform(0.5, 2, y.shape)
    ours = partial(mn.isotonic_regression, y, weights=weights, out=np.empty_like(y))
    return Contest(ours, _into(weighted_baseline, y, weights, like=y))


def one_long_vector(kind: str, entries: int) -> Contest:
    [y] = -make(kind, entries // 3, entries=1)
    return Contest(partial(mn.isotonic_regression, y), lambda: optimize.isotonic_regression(y).x)


def layout(name: str, shape: Shape, entries: int) -> Contest:
    v, n = make("gaussian", *shape, entries=max(entries, 1000 * sum(shape))), sum(shape)
    v = v[: len(v) // 1000 * 1000]
    other, axis = v.T.copy(), 0
    if name == "Fortran order":
        other, axis = other.T, 1
    elif name == "middle axis":
        other, axis = v.reshape(-1, 1000, n).swapaxes(1, 2).copy(), 1
    elif name == "some columns":
        other, axis = np.pad(v, [(0, 0), (0, 1)])[:, :n], 1
    project = partial(mn.project_mesoc, p=shape[0])
    ours = partial(project, other, axis=axis, out=np.empty_like(other))
    return Contest(ours, partial(project, v, out=np.empty_like(v)), agree=False)


def _operations(cone: mn.MESOC, v: np.ndarray) -> dict[str, Callable[[], Call]]:
    n, total = cone.dim, 1.0 * (np.arange(cone.dim) < cone.p)
    normal, halves = np.random.default_rng(1).standard_normal(n), mn.MESOC(cone.p // 2, cone.q // 2)
    return {
        "dual": lambda: partial(cone.dual.project, v),
        "product": lambda: partial(mn.ProductCone([halves, mn.MonotoneCone(n // 2)]).project, v),
        "jvp": lambda: partial(cone.jvp, v, v[::-1].copy()),
        "contains": lambda: partial(cone.contains, cone.project(v)),
        "distance": lambda: partial(cone.distance, v),
        "mesoc_case": lambda: partial(mn.mesoc_case, v, cone.p),
        "decompose": lambda: partial(cone.decompose, v),
        "intersection with a sum": lambda: partial(project_intersection, cone, v, total, 1.0),
        "intersection with any plane": lambda: partial(project_intersection, cone, v, normal, 1.0),
        "minimize_linear": lambda: partial(minimize_linear, cone, v, total, 1.0),
    }


OPERATIONS = list(_operations(mn.MESOC(2, 2), np.ones(4)))


def operation(name: str, shape: Shape, entries: int) -> Contest:
    """The projection allocates its result if the operation gives vectors."""
    cone, v = mn.MESOC(*shape), make("gaussian", *shape, entries=entries // 2)
    out = np.empty_like(v) if name in ("contains", "distance", "mesoc_case") else None
    return Contest(_operations(cone, v)[name](), partial(cone.project, v, out=out), agree=False)


def small_call(name: str, entries: int) -> Contest:
    cone, v = mn.MESOC(8, 8), make("gaussian", 16, entries=16)[0]
    options = {
        "plain": partial(cone.project, v),
        "out": partial(cone.project, v, out=v.copy()),
        "unchecked": partial(cone.project, v, check_finite=False),
        "axis=0": partial(cone.project, v, axis=0),
        "reversed": partial(cone.project, v[::-1]),
        "weights": partial(mn.isotonic_regression, v, weights=np.exp(v)),
    }
    ours = options[name] if name in options else _operations(cone, v)[name]()
    return Contest(_repeated(ours), _repeated(partial(optimize.isotonic_regression, v)), False)


def kernel(kind: str, shape: Shape, entries: int) -> Contest:
    v, p = make(kind, *shape, entries=entries // 30), shape[0]
    return Contest(_into(compiled.by_rows, v, p, like=v), _into(serial_baseline, v, p, like=v))


def block(shape: Shape, entries: int) -> Contest:
    """The batch is too small for threads."""
    v, p = make("gaussian", *shape, entries=min(entries, 60_000)), shape[0]
    ours, batched = _into(compiled.as_block, v, p, like=v), mn.MESOC(*shape).project
    return Contest(_repeated(ours, 20), _repeated(partial(batched, v, out=v.copy()), 20))


def block_over_rows(shape: Shape, entries: int) -> Contest:
    v, p = make("near-sorted", *shape, entries=entries // 30), shape[0]
    return Contest(*(_into(way, v, p, like=v) for way in (compiled.as_block, compiled.by_rows)))


def solve(shape: Shape, entries: int) -> Contest:
    targets, p = make("near-sorted", *shape, entries=entries // 600), shape[0]
    solvers = compiled.solve_with_kernels, compiled.solve_with_baseline
    return Contest(*(_into(solver, targets, p, like=targets) for solver in solvers))


def solve_in_columns(shape: Shape, entries: int) -> Contest:
    blocks = entries // 300 // sum(shape) // compiled.BLOCK + 1
    targets = make("near-sorted", *shape, entries=blocks * compiled.BLOCK * sum(shape))
    solvers = compiled.solve_in_columns, compiled.solve_with_baseline
    return Contest(*(_into(solver, targets, shape[0], like=targets) for solver in solvers))


# The sizes of a zero cone and an orthant, and then p, q and a count for each kind of MESOC.
PRODUCTS = {
    "small": (2, 6, [(1, 2, 2), (6, 3, 1)]),
    "large": (200, 500, [(1, 2, 300), (8, 4, 200), (100, 8, 10)]),
}


def product_in_a_solver(name: str, entries: int) -> Contest:
    zeros, nonnegs, repeats = PRODUCTS[name]
    others = [mn.MESOC(p, q) for p, q, times in repeats for _ in range(times)]
    cone = mn.ProductCone([mn.ZeroCone(zeros), mn.NonnegCone(nonnegs), *others])
    v = make("gaussian", cone.dim, entries=entries // 30)
    by_hand = partial(compiled.onto_a_product_by_hand, zeros, nonnegs, np.array(repeats))
    return Contest(_into(compiled.onto_a_product, cone, v, like=v), _into(by_hand, v, like=v))


def entrywise(name: str, length: int, entries: int) -> Contest:
    v = make("gaussian", length, entries=entries)
    ours = partial(getattr(mn, name)(length).project, v, out=np.empty_like(v))
    return Contest(ours, _into(stream, v.ravel(), like=v.ravel()), agree=False)


def regression(kind: str, n: int, entries: int) -> Contest:
    """Our solutions must cost no more than theirs."""
    rows, fewer = entries // 30_000 + 1, 50
    cone, design, y, loop = regressions.regression(kind, n, fewer * rows)
    ours = partial(least_squares, cone, design, y, skipna=kind == "gaps")
    theirs = partial(loop, y[:rows])
    solutions = np.array([ours().x[:rows], cone.project(theirs())])
    costs = np.sqrt(np.nansum((solutions @ design.T - y[:rows]) ** 2, axis=-1))
    np.testing.assert_array_less(costs[0], (1 + 1e-8) * costs[1])
    return Contest(ours, theirs, agree=False, fewer=fewer)


def program(rival: str, case: tuple[str, int], entries: int) -> Contest:
    """Both sides have one thread. Our solutions must cost no more than theirs."""
    (name, n), fewer = case, 10
    count = entries // 3000 // min(n, 200) + 1
    batch = programs.FAMILIES[name](n, fewer * count, np.random.default_rng(0))
    theirs = getattr(programs, f"by_{rival}")(batch, count)
    costs = np.array([x @ (batch.matrix(k) @ x / 2 + batch.c[k]) for k, x in enumerate(theirs())])
    np.testing.assert_array_less(batch.solve().cost[:count], costs + 1e-5 * np.abs(costs).max())

    def ours() -> None:
        threads = numba.get_num_threads()
        numba.set_num_threads(1)
        batch.solve()
        numba.set_num_threads(threads)

    return Contest(ours, theirs, agree=False, fewer=fewer)


CUT_CONES = {
    "MESOC(1000, 24)": mn.MESOC(1000, 24),
    "MESOC(200000, 8)": mn.MESOC(200_000, 8),
    "MonotoneNonnegCone(1000)": mn.MonotoneNonnegCone(1000),
    "MonotoneCone(100).dual": mn.MonotoneCone(100).dual,
    "NonnegCone(100)": mn.NonnegCone(100),
    "ten of SecondOrderCone(3)": mn.ProductCone([mn.SecondOrderCone(3)] * 10),
    "ESOC(100, 8)": mn.ESOC(100, 8),
}


def on_a_cone(operation: str, name: str, entries: int) -> Contest:
    cone = CUT_CONES[name]
    v = make("gaussian", cone.dim, entries=max(entries // 6, cone.dim))
    a = np.ones(cone.dim) if "dual" not in name else np.linspace(2, 1, cone.dim)
    ours = {
        "project_intersection": partial(project_intersection, cone, v, a, 1.0),
        "minimize_linear": partial(minimize_linear, cone, v, _inside(cone.dual), 1.0),
        "jvp": partial(cone.jvp, v, v[::-1]),
        "distance": partial(cone.distance, v),
    }[operation]
    return Contest(ours, partial(cone.project, v), agree=False)


def _inside(cone: mn.Cone) -> np.ndarray:
    """A mean of many points of a cone, which lies in its interior if it has one."""
    return cone.project(np.random.default_rng(0).standard_normal((30, cone.dim))).mean(axis=0)


def groups(rival: str, entries: int) -> Contest:
    """Groups of 8 to 24 entries. The loops in Python get few of them."""
    rng = np.random.default_rng(0)
    count = entries // (4000 if rival in ("scikit-learn", "pandas") else 40) + 2
    lengths = rng.integers(8, 25, count)
    if rival == "one huge group":
        lengths[count // 2] = 16 * count
    offsets = np.append(0, lengths.cumsum())
    y, x = rng.standard_normal((2, offsets[-1]))
    if rival in ("scikit-learn", "pandas"):
        loop = peers.scikit_learn_groups if rival == "scikit-learn" else peers.pandas_groups
        ours = partial(mn.isotonic_regression, y, x=x, offsets=offsets)
        return Contest(ours, partial(loop, y, x, offsets))
    even = partial(mn.isotonic_regression, y[: len(y) // 16 * 16].reshape(-1, 16))
    return Contest(partial(mn.isotonic_regression, y, offsets=offsets), even, agree=False)


def curves(length: int, entries: int) -> Contest:
    """At most 2,000 curves, since scikit-learn takes its time over each."""
    length = min(length, entries // 6)
    data = fits.scores(min(entries // 6 // length, 2000), length)
    theirs = partial(fits.calibrate_by_estimator, "sklearn.isotonic", *data)
    return Contest(partial(fits.calibrate, *data), theirs)


def estimator(length: int, entries: int) -> Contest:
    length = min(length, entries // 6)
    data = fits.scores(min(entries // 6 // length, 200), length)
    modules = "mesoc_numba.sklearn", "sklearn.isotonic"
    return Contest(*(partial(fits.calibrate_by_estimator, x, *data) for x in modules))


def sparse_admm(p: int, entries: int) -> Contest:
    problem = sparse.blurred(min(p, entries // 60))
    ours, theirs = partial(sparse.by_admm, *problem), sparse.by_clarabel(*problem)
    if np.abs(ours() - theirs()).max() > 1e-3:
        raise AssertionError("ADMM and Clarabel disagree")
    return Contest(ours, theirs, agree=False)


def labelled(kind: str, labels: int, entries: int) -> Contest:
    table = fits.shuffled_table(kind, labels, entries // 6)
    return Contest(partial(fits.fit_by_label, table), partial(fits.fit_by_sorting, table))


def fit_option(name: str, length: int, entries: int) -> Contest:
    rng, y = np.random.default_rng(1), make("gaussian", length, entries=entries // 3)
    fit = partial(mn.isotonic_regression, y)
    ours = {
        "x": lambda: partial(fit, x=rng.permutation(length)),
        "tied x": lambda: partial(fit, x=rng.integers(0, length // 2, length)),
        "skipna": lambda: partial(
            mn.isotonic_regression, np.where(rng.random(y.shape) < 0.1, np.nan, y), skipna=True
        ),
    }[name]()
    return Contest(ours, partial(fit, weights=rng.uniform(1, 2, y.shape)), agree=False)


def shaped_fit(name: str, length: int, entries: int) -> Contest:
    """The rivals get few of the vectors."""
    fewer = {"quantile": 600, "unimodal": 20}[name]
    rows = entries // 12 // length // fewer + 1
    y = fits.noisy("rising" if name == "quantile" else "peaked", fewer * rows, length)
    if name == "quantile":
        ours = partial(mn.isotonic_regression, y, quantile=0.3)
        theirs = partial(fits.quantiles_by_model_diagnostics, y[:rows], 0.3)
    else:
        ours, theirs = (
            partial(mn.unimodal_regression, y),
            partial(fits.peaks_by_matcouply, y[:rows]),
        )
    theirs()  # a rival that is not installed is skipped
    return Contest(ours, theirs, agree=False, fewer=fewer)


def sorted_job(job: str, length: int, entries: int) -> Contest:
    ways = sorted_jobs.calls(job, length, entries)
    return Contest(ways["mesoc-numba"], ways["NumPy"])


def unsorted_x(length: int, entries: int) -> Contest:
    fit = sorted_jobs.calls("unsorted x", length, entries)["mesoc-numba"]
    return Contest(fit, partial(np.argsort, fit.args[1]), agree=False)


def sort_pattern(name: str, length: int, entries: int) -> Contest:
    batches = sorted_jobs.pattern(name, length, entries)
    return Contest(*(partial(mn.soft_rank, v, strength=4 / length) for v in batches), agree=False)


def fista(length: int, entries: int) -> Contest:
    [y], penalties = coefficients("sparse", min(length, entries), 1)
    given = y, penalties, max(20, entries // 12 // length), mn.kernels.workspace(length)
    solvers = sorted_jobs.fista_with_kernels, sorted_jobs.fista_with_scalar_prox
    return Contest(*(partial(solver, *given) for solver in solvers))


def torch_both_ways(length: int, entries: int) -> Contest:
    import torch
    from torchisotonic import isotonic

    from mesoc_numba.torch import isotonic_regression

    y = torch.from_numpy(make("gaussian", length, entries=entries // 12)).requires_grad_()
    gradient = y.detach().flip(0)

    def both_ways(fit: Callable[..., Any]) -> np.ndarray:
        return torch.autograd.grad(fit(y), y, gradient)[0].numpy()

    return Contest(partial(both_ways, isotonic_regression), partial(both_ways, isotonic))


def jax_jit(length: int, entries: int) -> Contest:
    import jax

    from mesoc_numba.jax import isotonic_regression

    y = make("gaussian", length, 0, "float32", entries // 12)
    fit, held = jax.jit(isotonic_regression), jax.numpy.asarray(y)
    return Contest(lambda: fit(held).block_until_ready(), partial(mn.isotonic_regression, y))


def _cases(make_one: Callable[..., Contest], *choices: Any) -> dict[str, Callable[[int], Contest]]:
    return {" ".join(map(str, case)): partial(make_one, *case) for case in product(*choices)}


_CALLS = ["plain", "out", "unchecked", "axis=0", "reversed", "weights"]
_LAYOUTS = ["axis=0", "Fortran order", "middle axis", "some columns"]

# Each is named for what ours is measured by, where that is not the scalar baseline.
SECTIONS = {
    "Noise": _cases(batch, ["gaussian"], SHAPES, ["float64", "float32"])
    | _cases(batch, KINDS[1:], FEW_SHAPES, ["float64"]),
    "Jobs": _cases(job, ["gaussian", *JOBS, *HARD_KINDS], LENGTHS),
    "Weighted": _cases(weighted, JOBS, [24, 256, 10_000]),
    "Kernels": _cases(kernel, KINDS[:2], [(1, 2), (4, 4), *FEW_SHAPES, (10_000, 8)]),
    "Solve": _cases(solve, [(1, 2), (4, 2), (8, 8), (20, 4), (32, 8), (100, 8), (256, 16)]),
    "ProductInASolver": _cases(product_in_a_solver, PRODUCTS),
    "EntrywiseOverStreaming": _cases(entrywise, ["ZeroCone", "NonnegCone"], [3, 1000, 10**6]),
    "SolveInColumns": _cases(solve_in_columns, [(4, 2), *FEW_SHAPES[:2], (100, 8), (256, 16)]),
    "LeastSquaresOverLoop": _cases(regression, regressions.KINDS, [12, 40]),
    "OverStreaming": _cases(streaming, FEW_SHAPES),
    "LongOverSciPy": _cases(one_long_vector, JOBS),
    "CallsOverSciPy": _cases(small_call, _CALLS + OPERATIONS),
    "LayoutsOverRows": _cases(layout, _LAYOUTS, FEW_SHAPES),
    "OperationsOverProjection": _cases(operation, OPERATIONS, FEW_SHAPES),
    "ConesOverProjection": _cases(on_a_cone, ["project_intersection"], CUT_CONES)
    | _cases(on_a_cone, ["minimize_linear"], [x for x in CUT_CONES if "dual" not in x])
    | _cases(on_a_cone, ["jvp", "distance"], ["ESOC(100, 8)"]),
    "ProgramsOverClarabel": _cases(partial(program, "clarabel"), programs.CASES),
    "ProgramsOverDaqp": _cases(partial(program, "daqp"), programs.CASES[4:8]),
    "Middling": _cases(job, JOBS, [30, 48, 150, 450]),
    "BlocksOverBatch": _cases(block, FEW_SHAPES),
    "BlocksOverRows": _cases(block_over_rows, [(4, 4), *FEW_SHAPES[:2]]),
    "Groups": _cases(groups, ["even batch", "one huge group", "scikit-learn", "pandas"]),
    "CurvesOverScikitLearn": _cases(curves, [200, 10_000, 2_000_000]),
    "EstimatorOverScikitLearn": _cases(estimator, [100, 1000, 10_000, 1_000_000]),
    "AdmmOverClarabel": _cases(sparse_admm, [20_000, 200_000]),
    "LabelsOverSorting": _cases(labelled, ["integer", "string"], [100, 100_000]),
    "OptionsOverWeights": _cases(fit_option, ["x", "tied x", "skipna"], [16, 100, 1000]),
    "ShapesOverPeers": _cases(shaped_fit, ["quantile", "unimodal"], [30, 1000]),
    "SortedOverNumPy": _cases(sorted_job, sorted_jobs.WAYS, sorted_jobs.LENGTHS),
    "UnsortedOverArgsort": _cases(unsorted_x, sorted_jobs.LENGTHS),
    "PatternsOverNoise": _cases(sort_pattern, sorted_jobs.PATTERNS, [30, 1000, 1_000_000]),
    "Fista": _cases(fista, [50, 200, 5000, 200_000]),
    "TorchOverTorchisotonic": _cases(torch_both_ways, [16, 64, 256, 1000]),
    "JaxOverNumPy": _cases(jax_jit, [16, 1000]),
}
