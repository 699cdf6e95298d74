"""All numba options, and the cache of compiled code on disk.

numba's own cache misses edits to callees in other files and has no lock. So the cache folder is
named by a hash of all the engines and the toolchain, and compiling takes a file lock.
"""

import functools
import hashlib
import os
import shutil
import sys
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import llvmlite.binding
import numba
import platformdirs

from stochepi.expressions.operations import OPERATIONS

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would drop the NaN checks. No reference counting: kernels never allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_CALLEE_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_compiling = threading.RLock()


def compiled(function: Function) -> Function:
    """A function that only other compiled code calls."""
    return cast(Function, numba.njit(**_CALLEE_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """The same, for the hot path, where passing tuples of arrays would cost more than the work."""
    return cast(Function, numba.njit(forceinline=True, **_CALLEE_OPTIONS)(function))


def view(function: Function) -> Function:
    """The same, for one that returns part of an array, which numba must paste in."""
    return cast(Function, numba.njit(inline="always", **_CALLEE_OPTIONS)(function))


def entry_point(function: Function, *example_arguments: Any) -> Function:
    """`function` compiled for arguments like these, for calls from Python without the GIL."""
    with _compiling:
        return cast(Function, _entry_point(function, tuple(map(numba.typeof, example_arguments))))


def generated_function(source: str, name: str, signature: Any) -> int:
    """The address of the C-callable function `name` in generated `source`."""
    with _compiling:
        return int(_generated_function(source, name, signature).address)


@functools.cache
def _entry_point(function: Callable[..., Any], signature: Any) -> Any:
    def build(folder: Path | None) -> Any:
        return numba.njit(signature, cache=folder is not None, **_OPTIONS)(function)

    return _cached(f"{function.__name__}_{_digest(repr(signature))}", build)


@functools.cache  # which also keeps the machine code alive
def _generated_function(source: str, name: str, signature: Any) -> Any:
    label = f"stochepi_{name}_{_digest(source)}"

    def build(folder: Path | None) -> Any:
        # numba caches a function only if it has a real file and a registered module.
        path = folder / f"{label}.py" if folder else Path(f"<{label}>")
        if folder and not (path.exists() and path.read_bytes() == source.encode()):
            path.write_bytes(source.encode())
        module = sys.modules[label] = types.ModuleType(label)
        exec(compile(source, path, "exec"), module.__dict__)
        return numba.cfunc(signature, cache=folder is not None, **_OPTIONS)(getattr(module, name))

    return _cached(label, build)


def _cached(label: str, build: Callable[[Path | None], Any]) -> Any:
    """Build in a folder of its own. Failing that, build without a cache."""
    with suppress(OSError):
        folder = cache_folder() / label
        with filelock.FileLock(folder.with_suffix(".lock")), _numba_cache_in(folder):
            folder.mkdir(exist_ok=True)
            try:
                return build(folder)
            except Exception:  # a damaged entry fails in many ways; a real fault will recur
                shutil.rmtree(folder)
                folder.mkdir()
                return build(folder)
    return build(None)


def cache_folder() -> Path:
    root = Path(os.environ.get("STOCHEPI_CACHE_DIR") or platformdirs.user_cache_dir("stochepi"))
    folder = root / _toolchain()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError("code that others can write must not be loaded")
    return folder


@contextmanager
def _numba_cache_in(folder: Path) -> Iterator[None]:
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = previous


@functools.cache
def _toolchain() -> str:
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    return _digest(
        repr([sources, list(OPERATIONS), sys.version, numba.__version__, processor_features()])
    )


def processor_features() -> str:
    """What numba compiles for, as LLVM writes it: "+avx2,-avx512f,..."."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES)
    return str(llvmlite.binding.get_host_cpu_features().flatten())


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]
