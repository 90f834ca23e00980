"""A new process, from its start to its answers. The figures are CPU time, with idle threads asleep.

Run this file as a module to print them.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

# The example in the README, on fewer rows.
TOUR = """
import numpy as np, mesoc_numba as mn
v = np.random.default_rng(0).standard_normal((40_000, 16))
assert mn.MESOC(8, 8).contains(mn.project_mesoc(v, 8)).all()
mn.isotonic_regression(v[:1000, 0].copy())
mn.isotonic_curves([0, 1, 0, 1], x=[1, 2, 3, 5])([2.5, 4])
mn.prox_sorted_l1([-5, 1, 4.5], [3, 2, 1.5])
"""
SCIPY = """
import numpy as np, scipy.optimize
scipy.optimize.isotonic_regression(np.random.default_rng(0).standard_normal((40_000, 16))[:1000, 0])
"""
_QUIET = {"OPENBLAS_NUM_THREADS": "1", "OMP_WAIT_POLICY": "passive", "PYTHONDONTWRITEBYTECODE": ""}


class StartUp:
    def setup(self) -> None:
        self.folder = tempfile.TemporaryDirectory()
        self.seconds("import mesoc_numba, scipy.optimize")  # so that Python has their bytecode

    def teardown(self) -> None:
        self.folder.cleanup()

    def seconds(self, program: str) -> float:
        places = {"NUMBA_CACHE_DIR": "kernels", "PYTHONPYCACHEPREFIX": "bytecode"}
        places = {name: str(Path(self.folder.name, place)) for name, place in places.items()}
        before = os.times()
        subprocess.run(
            [sys.executable, "-c", program], env=os.environ | _QUIET | places, check=True
        )
        after = os.times()
        return sum(after[2:4]) - sum(before[2:4])  # the user and system time of children

    def track_with_nothing_stored(self) -> float:
        return self.seconds(TOUR)

    def track_stored_over_scipy(self) -> float:
        self.seconds(TOUR)
        turns = [(self.seconds(TOUR), self.seconds(SCIPY)) for _ in range(7)]
        ours, theirs = map(min, zip(*turns, strict=True))
        return ours / theirs

    track_with_nothing_stored.unit = "seconds"
    track_stored_over_scipy.unit = "ratio"


if __name__ == "__main__":
    (start := StartUp()).setup()
    print(f"With nothing stored: {start.track_with_nothing_stored():.1f} s")
    print(f"With the kernels stored, over SciPy: {start.track_stored_over_scipy():.2f}")
    start.teardown()
