"""asv's plain times. Each `setup` makes one call, so compiling is never timed."""

import tracemalloc
from functools import partial
from typing import ClassVar

import numba
import numpy as np

import mesoc_numba as mn

from . import fits, programs
from .inputs import HARD_KINDS, SHAPES, make

ENTRIES = 8_000_000


class _Timed:
    """Times `self.call`, which a subclass's `setup` prepares."""

    rounds, repeat, number, warmup_time = 1, 9, 1, 0

    def prepare(self, function: object, v: np.ndarray, **options: object) -> None:
        self.call = partial(function, v, out=np.empty_like(v), **options)
        self.call()

    def time_project(self, *_: object) -> None:
        self.call()


class Shapes(_Timed):
    params, param_names = (SHAPES, ["float64", "float32"]), ("shape", "dtype")

    def setup(self, shape: tuple[int, int], dtype: str) -> None:
        self.prepare(mn.project_mesoc, make("gaussian", *shape, dtype, ENTRIES), p=shape[0])


class Threads(_Timed):
    params, param_names = ([1, 2, 4, 8], ["even", "hard half"]), ("threads", "load")

    def setup(self, threads: int, load: str) -> None:
        if threads > numba.config.NUMBA_NUM_THREADS:
            raise NotImplementedError("more threads than cores")  # asv's way to skip
        numba.set_num_threads(threads)
        v = make("gaussian", 256, 16, entries=ENTRIES)
        if load == "hard half":
            v[: len(v) // 2] = make("feasible", 256, 16, entries=ENTRIES)[: len(v) // 2]
        self.prepare(mn.project_mesoc, v, p=256)


class OneLongVector(_Timed):
    """Ten times the length should take ten times as long, whatever the input."""

    params, param_names = (["gaussian", *HARD_KINDS], [10**6, 10**7]), ("kind", "length")

    def setup(self, kind: str, n: int) -> None:
        self.prepare(mn.project_monotone, make(kind, n, entries=n))


class Fits(_Timed):
    """Ten times the length should take little more than ten times as long."""

    methods: ClassVar = {
        "quantile": partial(mn.isotonic_regression, quantile=0.3),
        "auto": partial(mn.isotonic_regression, increasing="auto"),
        "unimodal": mn.unimodal_regression,
    }
    params = list(methods), ["rising", "peaked", "falling"], [100, 200_000, 2_000_000]
    param_names = "method", "data", "length"

    def setup(self, method: str, data: str, n: int) -> None:
        self.prepare(self.methods[method], fits.noisy(data, max(200_000 // n, 1), n))


class Programs:
    """Ten times the batch or the length should take ten times as long."""

    params, param_names = ([(1000, 1000), (10_000, 1000), (1000, 10_000)],), ("count, length",)
    rounds, repeat, number, timeout = 1, 3, 1, 300

    def setup(self, size: tuple[int, int]) -> None:
        self.batch = programs.cut(size[1], size[0], np.random.default_rng(0))
        self.batch.solve()

    def time_minimize(self, _: object) -> None:
        self.batch.solve()

    def track_scratch(self, _: object) -> int:
        tracemalloc.start()
        x = self.batch.solve().x
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - x.nbytes

    track_scratch.unit = "bytes"


class Requests:
    """One request to curves that are being served."""

    def setup(self) -> None:
        y, x, _ = fits.scores(1, 20_000)
        self.one = mn.isotonic_curves(y[0], x=x[0])
        self.labelled = mn.isotonic_curves(y[0], x=x[0], by=(np.arange(20_000) % 100).astype(str))
        self.time_one_x()
        self.time_one_x_and_label()
        self.time_inverse()

    def time_one_x(self) -> None:
        self.one(0.3)

    def time_one_x_and_label(self) -> None:
        self.labelled(0.3, by="7")

    def time_inverse(self) -> None:
        self.one.inverse(0.5)


class Latency:
    params, param_names = [16, 256], ("length",)

    def setup(self, n: int) -> None:
        self.v = make("gaussian", n, entries=n)[0]
        self.time_one_vector(n)

    def time_one_vector(self, n: int) -> None:
        mn.project_mesoc(self.v, n // 2)


class Pointer:
    params, param_names = (["<f8", ">f8"], [ENTRIES // 10, ENTRIES]), ("dtype", "entries")

    def setup(self, dtype: str, entries: int) -> None:
        self.v = make("gaussian", 64, 16, dtype, entries)
        self.out = mn.project_mesoc(self.v, 64)

    def track_scratch(self, *_: object) -> int:
        """Peak bytes beyond the result. asv's `peakmem_` would mostly measure LLVM."""
        tracemalloc.start()
        mn.project_mesoc(self.v, 64, out=self.out)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    track_scratch.unit = "bytes"
