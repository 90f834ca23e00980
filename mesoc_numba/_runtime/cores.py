"""How many threads the process can run at once. A container sees more cores than it may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath

# With any of these, OpenMP pins the calling thread to one core, and its own threads to the others.
_PINNING = "OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"
_IS_PINNED = any(os.environ.get(name, "false").lower() != "false" for name in _PINNING)


def usable() -> int:
    """The least of the CPU affinity and the CPU quota, which is rounded up."""
    has_affinity = hasattr(os, "sched_getaffinity") and not _IS_PINNED
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return math.ceil(min(cores, quota()))


@lru_cache(1)
def quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that Linux's cgroups allow, or infinity. It is read only once."""
    shares = [math.inf]
    for folder in _cgroups(root):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:  # versions 2 and 1
            with suppress(OSError, ValueError, ZeroDivisionError):  # "max" means no limit
                time, period = " ".join((folder / name).read_text() for name in names).split()
                shares.append(int(time) / int(period))
    return min(share for share in shares if share > 0)  # and so does -1


def _cgroups(root: Path) -> Iterator[Path]:
    """The folder of each cgroup that the process is in, and those above it, whose limits count too.

    In a container the top folder is often its own cgroup, and the path that /proc gives is absent.
    """
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            own = PurePosixPath(path.lstrip("/"))
            for mount in {controllers, "cpu"} if controllers else {""}:
                yield from (root / "sys/fs/cgroup" / mount / x for x in (own, *own.parents))
