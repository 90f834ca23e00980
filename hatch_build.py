"""Put compiled kernels in the wheel, if MESOC_NUMBA_PRECOMPILE is "all" or a list of names."""

import os
import shutil
import subprocess
import sys
import tempfile
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

WANTED = os.environ.get("MESOC_NUMBA_PRECOMPILE", "").replace(",", " ").split()


class KernelsHook(BuildHookInterface):
    store: str | None = None

    def dependencies(self) -> list[str]:
        return list(self.metadata.core.dependencies) if WANTED else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not WANTED or version == "editable":
            return
        self.store, names = tempfile.mkdtemp(), [name for name in WANTED if name != "all"]
        command = [sys.executable, "-B", "-m", "mesoc_numba", "compile", "--portable", "--into"]
        subprocess.run([*command, self.store, *names], cwd=self.root, check=True)
        for folder, _, files in os.walk(self.store):
            for name in (name for name in files if name.endswith(".kernel")):
                place = f"mesoc_numba/_store/{os.path.basename(folder)}/{name}"
                build_data["force_include"][os.path.join(folder, name)] = place

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self.store:
            shutil.rmtree(self.store)
