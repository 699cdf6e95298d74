"""The one way into the netCDF library, which is not safe from threads even on different files."""

import os
import sys
import threading
from contextlib import closing
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from stochepi.errors import InputError


class _Lock:
    """xarray's own, so that users' datasets respect it too, but a thread may take it twice."""

    def __init__(self) -> None:
        self._owner, self._depth = threading.RLock(), 0
        self._shared: Any = NETCDF4_PYTHON_LOCK

    def acquire(self, blocking: bool = True) -> bool:
        if not self._owner.acquire(blocking):
            return False
        try:
            is_held = bool(self._depth or self._shared.acquire(blocking) is not False)
        except BaseException:
            self._owner.release()
            raise
        if is_held:
            self._depth += 1
        else:
            self._owner.release()
        return is_held

    def release(self) -> None:
        self._depth -= 1
        if not self._depth:
            self._shared.release()
        self._owner.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *details: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "LOCK"


LOCK: Any = _Lock()


class File(netCDF4.Dataset):
    """Open and use it under LOCK. Its name need not suit the locale."""

    def __init__(self, path: Path, mode: str = "r") -> None:
        if sys.platform == "win32":
            super().__init__(path, mode)  # type: ignore[arg-type]
        else:  # Latin-1 hands the name's own bytes through
            name = os.fsencode(path).decode("latin-1")
            super().__init__(name, mode, encoding="latin-1")  # type: ignore[arg-type]

    def filepath(self, encoding: str | None = None) -> str:
        if sys.platform == "win32":
            return super().filepath()
        return os.fsdecode(super().filepath("latin-1").encode("latin-1"))


def lazy_dataset(path: Path, **options: Any) -> xr.Dataset:
    """xarray opens a closed file again by its path, which may by then hold another run."""
    with LOCK:
        dataset = xr.open_dataset(_store(_reopened, path, _identity(path), mode="r"), **options)
    dataset.encoding["source"] = str(path)
    return dataset


def write_dataset(
    dataset: xr.Dataset, path: Path, encoding: dict[Any, Any], group: str | None = None
) -> None:
    """A `group` is added to a file that is already there."""
    dataset = dataset.compute()  # first, since reading it may need the lock
    with LOCK, closing(_store(File, path, mode="a" if group else "w", group=group)) as store:
        dataset.dump_to_store(store, encoding=encoding)


def _store(opener: Any, *arguments: Any, mode: str, group: str | None = None) -> NetCDF4DataStore:
    manager: Any = CachingFileManager(opener, *arguments, mode=mode, lock=LOCK)
    return NetCDF4DataStore(manager, group, mode=mode, lock=LOCK)


def _identity(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _reopened(path: Path, identity: tuple[int, ...], mode: str) -> File:
    if not path.exists() or _identity(path) != identity:
        raise InputError(
            f"{path} has been replaced or removed since this dataset was opened",
            "Open it again. To keep a dataset's values, call .load() before closing it.",
        )
    return File(path, mode)
