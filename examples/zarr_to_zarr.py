"""Project a Zarr array that is larger than memory into another, on a local Dask cluster.

    python examples/zarr_to_zarr.py --gigabytes 8 --memory-limit 1GB

Needs the `dask` extra, and Unix. The data go in a temporary folder, which is removed at the end.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
from distributed import Client, LocalCluster, progress

import mesoc_numba as mn

CONE, WORKERS, CHUNK_ROWS = mn.MESOC(8, 8), 2, 250_000


def store(client: Client, array: da.Array, path: Path) -> None:
    job = client.compute(array.to_zarr(path, compute=False))
    progress(job)
    client.gather(job)
    print()


def warm_up() -> None:
    CONE.project(da.zeros((100, CONE.dim))).compute(scheduler="synchronous")


def peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=0.25)
    parser.add_argument("--memory-limit", default="1GB", help="for each worker")
    arguments = parser.parse_args()
    rows = int(arguments.gigabytes * 1e9 / 8 / CONE.dim)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}

    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=WORKERS, memory_limit=arguments.memory_limit, **options) as cluster,
        Client(cluster) as client,
    ):
        source, target = Path(folder, "vectors.zarr"), Path(folder, "projected.zarr")
        print(f"Writing {rows:,} vectors")
        noise = da.random.default_rng(0).standard_normal((rows, CONE.dim), chunks=(CHUNK_ROWS, -1))
        store(client, noise, source)

        print("Compiling, unless the kernels are stored already")  # so that it is not timed
        client.run(warm_up)

        print("Projecting")
        start = time.perf_counter()
        store(client, CONE.project(da.from_zarr(source)), target)
        seconds = time.perf_counter() - start
        peak = max(client.run(peak_memory).values())
        rates = (
            f"{rows / seconds:,.0f} vectors a second, {rows * CONE.dim * 8e-6 / seconds:,.1f} MB/s"
        )
        print(f"{seconds:.2f} s: {rates}; a worker's peak memory: {peak / 1e6:.0f} MB")

        if not CONE.contains(da.from_zarr(target)).all().compute():
            raise SystemExit("A stored vector is outside the cone")
        print("Every stored vector is in the cone")


if __name__ == "__main__":
    main()
