"""The store of compiled kernels, as new processes see it."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest

import mesoc_numba as mn
from mesoc_numba._runtime import store
from mesoc_numba._runtime.objects import MissingSymbolError, ObjectCode, load
from mesoc_numba._runtime.team import LOOP
from mesoc_numba._runtime.walk import WALK
from mesoc_numba._simd.target import LEVEL, X86, level_of

from ..support import python

# This prints a line for each kernel that is compiled, and then its answer.
PROGRAM = """
import logging, sys, mesoc_numba as mn
logging.basicConfig(stream=sys.stdout, format="%(message)s")
logging.getLogger("mesoc_numba").setLevel(logging.INFO)
print(mn.__file__, mn.MESOC(1, 1).contains([1.0, 1.5]))
"""
KERNELS = ["entry.enter", "membership.contains_rows", "walk.walk"]


def copy_package(folder):
    source, ignore = Path(mn.__file__).parent, shutil.ignore_patterns("__pycache__", "_store")
    return shutil.copytree(source, folder / "mesoc_numba", ignore=ignore)


def compiled_in(output):
    return sorted(line.split()[1] for line in output.splitlines() if line.startswith("compiled "))


def run(folder, cache, answer="False", before="", **environment):
    """Run the program with the package in `folder`, and return what it compiled."""
    environment |= {"NUMBA_CACHE_DIR": cache and str(cache)}
    output = python("-c", before + PROGRAM, cwd=folder, **environment)
    assert output.splitlines()[-1] == f"{folder / 'mesoc_numba' / '__init__.py'} {answer}"
    return compiled_in(output)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Three processes start cold together, and between them compile each kernel once."""
    folder = tmp_path_factory.mktemp("original")
    copy_package(folder)
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}, "text": True}
    command = [sys.executable, "-c", PROGRAM]
    racing = [subprocess.Popen(command, cwd=folder, stdout=-1, **options) for _ in range(3)]
    outputs = [process.communicate(timeout=600)[0] for process in racing]
    assert [output.split()[-1] for output in outputs] == ["False"] * 3
    assert compiled_in("".join(outputs)) == KERNELS
    return folder


@pytest.fixture
def moved(original, tmp_path):
    """The package and its cache in another place, with new dates."""
    return shutil.copytree(original, tmp_path / "moved", copy_function=shutil.copyfile)


def test_a_copy_is_used_on_another_cpu_of_the_level_and_nothing_is_written(moved):
    def state():
        return {path: path.stat().st_mtime_ns for path in (moved / "cache").rglob("*")}

    next(moved.rglob("lock")).unlink()
    before = state()
    features = {"x86-64-v4": "+avx512f,+avx512vl", "x86-64-v3": "+avx2"}.get(LEVEL, "")
    other_cpu = {"NUMBA_CPU_NAME": "skylake-avx512", "NUMBA_CPU_FEATURES": features} if X86 else {}
    newer_numba = "import numba; numba.__version__ = '99.0.0'"
    assert run(moved, moved / "cache", before=newer_numba, **other_cpu) == []
    assert state() == before


def test_stored_kernels_do_not_start_numbas_compiler(original):
    script = PROGRAM + "print([x for x in sys.modules if x.endswith(('.arrayobj', '.linking'))])"
    output = python("-c", script, cwd=original, NUMBA_CACHE_DIR=str(original / "cache"))
    assert output.splitlines()[-1] == "[]"


def test_kernels_inside_the_package_need_no_cache(moved):
    (moved / "cache").rename(moved / "mesoc_numba" / "_store")
    assert run(moved, moved / "empty") == []
    assert not (moved / "empty").exists()


def test_damaged_files_are_never_run_and_are_replaced(moved):
    cut, flipped, swapped = sorted(moved.rglob("*.kernel"))
    swapped.write_bytes(cut.read_bytes())
    cut.write_bytes(cut.read_bytes()[:100])
    content = flipped.read_bytes()
    flipped.write_bytes(content[:400] + bytes([content[400] ^ 1]) + content[401:])
    assert run(moved, moved / "cache") == KERNELS
    assert run(moved, moved / "cache") == []


def test_an_edit_to_any_source_file_is_noticed(moved):
    source = moved / "mesoc_numba" / "_projection" / "operations" / "membership.py"
    source.write_text(source.read_text().replace("- room), size", "- 2 * room), size"))
    assert run(moved, moved / "cache", answer="True") == KERNELS


def test_with_nowhere_to_write(moved):
    blocker = moved / "file"  # a file where a directory should be stops even root
    blocker.touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(blocker / "x"))
    assert run(moved, None, **nowhere) == KERNELS


def test_a_package_with_no_source_files(tmp_path):
    """This is how PyInstaller lays it out."""
    package = copy_package(tmp_path)
    python("-m", "compileall", "-b", "-q", package)
    for source in list(package.rglob("*.py")):
        source.unlink()
    script = "import sys; sys.frozen = True" + PROGRAM
    output = python("-c", script, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert output.splitlines()[-1].endswith(".pyc False")


def test_a_process_that_is_killed_while_it_compiles_blocks_nobody(tmp_path, monkeypatch):
    script = f"""
import pathlib, time
from mesoc_numba._runtime import store
with store.turn_to_compile(pathlib.Path({str(tmp_path)!r}), "name"):
    print("compiling", flush=True)
    time.sleep(600)
"""
    waits = []
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as holder:

        def wait_and_kill(seconds):
            waits.append(holder.poll())
            holder.kill()
            holder.wait()

        holder.stdout.readline()
        monkeypatch.setattr(
            store, "time", type("", (), {"sleep": wait_and_kill, "monotonic": time.monotonic})
        )
        with store.turn_to_compile(tmp_path, "another name"):
            assert waits == []
        began = time.monotonic()
        with store.turn_to_compile(tmp_path, "name"):
            assert waits[0] is None  # it waited while the holder lived
            assert time.monotonic() - began < store._LONGEST_WAIT  # and did not just give up


@pytest.mark.skipif(sys.platform != "linux", reason="it sets Linux's cache directory")
def test_the_default_cache_is_private_and_one_that_is_not_is_ignored(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert store.cache() == tmp_path / "mesoc_numba"
    assert store.cache().stat().st_mode & 0o777 == 0o700
    store.cache().chmod(0o777)
    assert store.cache() is None


def test_only_the_prange_loop_depends_on_numbas_version(monkeypatch):
    walk, loop = map(store.file_name, (WALK, LOOP))
    monkeypatch.setattr(numba, "__version__", "99.0.0")
    assert store.file_name(WALK) == walk
    assert store.file_name(LOOP) != loop


def test_a_missing_symbol_is_an_error_and_not_a_crash():
    with pytest.raises(MissingSymbolError, match="no_such_function"):
        load(ObjectCode(b"", ("no_such_function",)))


@pytest.mark.skipif(not X86, reason="only x86 has several levels")
@pytest.mark.parametrize(
    ("features", "level"),
    [
        ("", "x86-64"),
        ("+avx,-avx2", "x86-64"),
        ("+avx2,-fma", "x86-64"),
        ("+avx2,+fma,-avx512f", "x86-64-v3"),
        ("+avx2,+avx512f,-avx512vl", "x86-64-v3"),
        ("+avx2,+avx512f,+avx512vl,-avx512bw", "x86-64-v3"),
        ("+avx2,+avx512f,+avx512vl,+avx512bw", "x86-64-v4"),
    ],
)
def test_a_level_needs_all_its_features(features, level):
    assert level_of(features) == level


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
def test_an_editors_files_are_no_sources(moved):
    package = moved / "mesoc_numba"
    (package / ".#cones.py").symlink_to("user@host.1234")
    (package / "gone.py").symlink_to("nowhere")
    (package / "._cones.py").write_text("a resource fork")
    assert run(moved, moved / "cache") == []


@pytest.mark.skipif(sys.platform != "linux", reason="it sets Linux's cache directory")
def test_a_default_cache_that_is_ignored_gives_one_warning(tmp_path):
    (tmp_path / "mesoc_numba").mkdir()
    (tmp_path / "mesoc_numba").chmod(0o770)
    before = "import sys, warnings; warnings.simplefilter('always'); sys.stderr = sys.stdout"
    output = python("-c", before + PROGRAM, NUMBA_CACHE_DIR=None, XDG_CACHE_HOME=str(tmp_path))
    assert compiled_in(output) == KERNELS
    assert len(re.findall("UserWarning: .* is ignored.* Set NUMBA_CACHE_DIR", output)) == 1
