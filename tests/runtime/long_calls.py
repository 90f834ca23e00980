"""Calls on a few long rows, with data that puts something awkward on the edges of their chunks.

As a program, it prints the threads of its largest team, and a digest of each result.
"""

import hashlib
import os
from functools import partial
from unittest.mock import Mock

import numpy as np

import mesoc_numba as mn
from mesoc_numba._runtime import launch, threads
from mesoc_numba._runtime.chunks import CHUNK

N = 9 * CHUNK + 77


def knots(*arguments, **options):
    return np.concatenate(mn.isotonic_curves(*arguments, **options)._fitted.knots)


def calls(n=N):
    rng = np.random.default_rng(37)
    y, x, weights = rng.standard_normal((3, n)), rng.random(n), rng.uniform(1, 2, n)
    trend, falling = y[0] + 40 * x, np.linspace(1, 0, n)
    gappy = np.where((rng.random(n) < 0.1) | (abs(x - 0.5) < 0.15), np.nan, trend)
    ties, close = rng.integers(-2, 3, n) * 0.5, -1 - rng.integers(n // 3, size=n) * 2.0**-50
    stamps = 2**62 * rng.integers(2, size=n) + rng.integers(n, size=n)
    labels, offsets = rng.integers(300, size=n), [0, 5, 5, 300, n - 99, n]
    product = mn.ProductCone([mn.MESOC(3, 2)] * 99 + [mn.MESOC(n // 2 - 300, 9).dual] * 2)
    parts, fit = y[:, : product.dim], mn.isotonic_regression
    return {
        "rows": partial(mn.project_mesoc, y, n - 5),
        "weights": partial(fit, y.cumsum(1), weights=weights),
        "both terms": lambda: np.array(product.decompose(parts)),
        "distances": partial(product.distance, parts),
        "x": partial(fit, y + 9 * x, x=np.tile(x, (3, 1))),
        "shared x": partial(fit, y + 9 * ties, x=ties, weights=weights),
        "x in order": partial(fit, trend, x=np.arange(n) // 3),
        "x of one value": partial(fit, trend, x=np.zeros(n, np.int8)),
        "close x": partial(fit, trend, x=close),
        "long integers": partial(fit, trend, x=stamps),
        "gaps": partial(fit, gappy, x=np.where(y[1] > 2, np.nan, x), skipna=True),
        "huge weights": partial(fit, trend, x=ties, weights=weights * 8e307),
        "offsets": partial(fit, y, offsets=offsets),
        "offsets and x": partial(fit, trend.astype("f4"), x=x, offsets=offsets),
        "labels": partial(fit, y + 9 * x, x=x.astype("f4"), by=labels),
        "sorted labels": partial(fit, trend, by=np.arange(n) // 7),
        "quantiles": partial(fit, trend, by=labels, quantile=0.3),
        "curve": partial(knots, gappy, x=x.round(4), skipna=True),
        "curves": partial(knots, y + 9 * x, x=x, by=labels),
        "soft ranks": partial(mn.soft_rank, y, strength=9 / n),
        "hard ranks": partial(mn.soft_rank, close, strength=1e-30),
        "tied ranks": partial(mn.soft_rank, ties.astype("f4"), strength=1 / n),
        "ranks in order": partial(mn.soft_rank, np.sort(x), strength=1 / n),
        "soft sort": partial(mn.soft_sort, y[0] * (ties != 0), strength=n / 4),
        "permutahedron": partial(mn.project_permutahedron, y, x),
        "means that round down": partial(mn.project_permutahedron, x * n // 7, 0.1 + ties * 1e-16),
        "prox": partial(mn.prox_sorted_l1, y + 3, falling),
        "tied prox": partial(mn.prox_sorted_l1, ties, falling),
        "sparse prox": partial(mn.prox_sorted_l1, y * (1 + 9 * (x < 0.05)), 3 * falling),
        "zero prox": partial(mn.prox_sorted_l1, x, 1 + falling),
    }


def digests(n=N):
    return [hashlib.sha256(call().tobytes()).hexdigest() for call in calls(n).values()]


if __name__ == "__main__":
    threads.cores.usable, threads.WAKING_COST = lambda: int(os.environ["NUMBA_NUM_THREADS"]), 0
    threads.THREAD_COST = CHUNK // 4  # so that even these rows wake them all
    launch.new_team = Mock(wraps=launch.new_team)
    found = digests()
    print(max(call.args[0] for call in launch.new_team.call_args_list), *found)
