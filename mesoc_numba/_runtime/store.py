"""Compiled kernels on disk.

A *store* is a directory. In it, a folder is named after all that machine code depends on besides
the kernel itself, and holds a file for each variant. No name depends on a path, a date or a CPU's
model, so a store can be copied anywhere.

A file is a SHA-256 checksum, a line with the symbols that the code needs, and an object file.
"""

import errno
import hashlib
import mmap
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import resources
from pathlib import Path
from typing import Any

import numba

from .._simd.target import LEVEL, WIDTH
from .accelerators import WITHOUT
from .cpython import BYTES_OFFSET, DATA_OFFSET
from .jobs import Variant
from .objects import ObjectCode

_PACKAGE = resources.files(__name__.partition(".")[0])
_IN_THE_PACKAGE = _PACKAGE / "_store"  # where a wheel keeps its kernels
_CHECKSUM_BYTES = 32
# Seconds. A process that has compiled one kernel for this long is taken to be suspended.
_LONGEST_WAIT, _POLL = 60.0, 0.02


class UnsafeCacheError(OSError):
    """The default cache exists, but others could put machine code in it."""


def file_name(variant: Variant) -> str:
    """Only the `prange` loop calls Numba's runtime, and so depends on its version."""
    runtime = numba.__version__ if variant.parallel else None
    identity = variant.kernel.__module__, variant.name, variant.key[1], runtime
    return f"{variant.name}-{_digest(identity)}.kernel"


def read(name: str) -> ObjectCode | None:
    """The first sound copy: in the package, or else in the cache."""
    return read_from(_IN_THE_PACKAGE, name) or read_from(cache(), name)


def read_from(store: Any, name: str) -> ObjectCode | None:
    try:
        content = (store / FOLDER / name).read_bytes() if store else b""
    except (OSError, KeyError):  # a missing member of a zip file is a KeyError
        return None
    checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    if checksum != _checksum(name, body):
        return None
    symbols, _, code = body.partition(b"\n")
    return ObjectCode(code, tuple(symbols.decode().split()))


def write(store: Path, name: str, compiled: ObjectCode) -> None:
    """Write aside and rename, so that no reader sees part of a file. This may raise OSError."""
    if _identify_sources() != _SOURCES:  # a module that was imported late may be of the new version
        raise OSError("the package's files have changed since it was imported")
    body = " ".join(compiled.symbols).encode() + b"\n" + compiled.code
    aside = _folder_in(store) / f"{os.urandom(8).hex()}.partial"
    try:
        aside.write_bytes(_checksum(name, body) + body)
        aside.replace(aside.with_name(name))
    finally:
        aside.unlink(missing_ok=True)


def cache() -> Path | None:
    """The store that is written to; None if there is no safe place for one."""
    try:
        return own_cache()
    except OSError:
        return None


def own_cache() -> Path:
    """The same, or an OSError that says why there is none.

    Its files are run, so unless the user has named it, nobody else may be able to write there.
    """
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR)
    try:
        own = _user_caches() / "mesoc_numba"
        with suppress(OSError):
            own.mkdir(0o700, parents=True, exist_ok=True)
        status = own.stat()
    except (OSError, RuntimeError):  # the latter if there is no home directory
        raise OSError("this user has no cache directory; set NUMBA_CACHE_DIR") from None
    if sys.platform != "win32" and (
        status.st_uid not in (0, os.geteuid()) or status.st_mode & 0o22
    ):
        raise UnsafeCacheError(
            f"the cache {own} is ignored, because other users can write to it. Set "
            "NUMBA_CACHE_DIR to a directory that you trust, which may be that one"
        )
    return own


@contextmanager
def turn_to_compile(store: Path | None, name: str) -> Iterator[None]:
    """Wait for any other process that is compiling this kernel, and then keep others waiting.

    The lock is one byte of a file. The system releases it when its process dies, and a fork does
    not inherit it. If it cannot be had, the only harm is that the kernel is compiled twice.
    """
    with ExitStack() as stack:
        if store:
            with suppress(OSError):
                file = os.open(_folder_in(store) / "lock", os.O_RDWR | os.O_CREAT, 0o666)
                stack.callback(os.close, file)
                byte, deadline = int(_digest(name)[:7], 16), time.monotonic() + _LONGEST_WAIT
                while not _try_to_lock(file, byte) and time.monotonic() < deadline:
                    time.sleep(_POLL)
        yield


def _try_to_lock(file: int, byte: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(file, byte, os.SEEK_SET)
            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return False
        raise
    return True


def _folder_in(store: Path) -> Path:
    (store / FOLDER).mkdir(parents=True, exist_ok=True)
    return store / FOLDER


def _user_caches() -> Path:
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    given = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    return Path(given) if os.path.isabs(given) else Path.home() / ".cache"


def _checksum(name: str, body: bytes) -> bytes:
    """It covers the file's place too, so that one kernel cannot pass for another."""
    return hashlib.sha256(f"{FOLDER}/{name}".encode() + body).digest()


def _digest(key: object) -> str:
    return hashlib.sha256(repr(key).encode()).hexdigest()[:16]


def _sources(folder: Any) -> Iterator[bytes]:
    """Only what Python could import. An editor's lock file, or a dangling link, is no source."""
    for item in sorted(folder.iterdir(), key=lambda item: item.name):
        stem, _, suffix = item.name.partition(".")
        if not stem.isidentifier() or stem in ("__pycache__", "_store"):
            continue
        if suffix in ("py", "pyc") and item.is_file():
            yield item.read_bytes()
        elif not suffix and item.is_dir():
            yield from _sources(item)


def _identify_sources() -> object:
    if getattr(sys, "frozen", False):  # a bundle has no source files; its code is in the program
        program = Path(sys.executable).stat()
        return program.st_size, program.st_mtime_ns
    return hashlib.sha256(b"".join(_sources(_PACKAGE))).hexdigest()


_SOURCES = _identify_sources()  # at import, so that it describes the code that is running
_PLATFORM = sys.platform, DATA_OFFSET, BYTES_OFFSET, mmap.PAGESIZE
FOLDER = f"mesoc_numba-{LEVEL}-{_digest((_SOURCES, _PLATFORM, WIDTH, sorted(WITHOUT)))}"
