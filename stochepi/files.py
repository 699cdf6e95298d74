"""Writing a file so that it is either whole or not there."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stochepi.errors import InputError, SimulationError


def check_writable(path: Path) -> None:
    """Find out before a long run, not after it, that its output has nowhere to go."""
    remedy = "Choose another output path."
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device, not a file", remedy)
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        probe = _temporary(folder / path.name)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}", remedy) from None


@contextmanager
def replacing(path: Path, *, backup: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` only if the block succeeds.

    With `backup`, what was there is kept as `<path>.bak`.
    """
    check_writable(path)
    path = path.resolve()  # a link keeps pointing at the new file
    temporary = _temporary(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        put_in_place(temporary, path, backup=backup)
    except OSError as error:
        raise write_failure(path, error.strerror or str(error)) from None
    finally:
        temporary.unlink(missing_ok=True)


def put_in_place(finished: Path, path: Path, *, backup: bool) -> None:
    with finished.open("rb+") as written:
        os.fsync(written.fileno())
    if backup and path.exists():
        _back_up(path)
    finished.replace(path)


class WriteError(SimulationError):
    """The fault lies with the disk, not with the scenario."""


def write_failure(path: Path, reason: str) -> WriteError:
    return WriteError(
        f"could not write {path}: {reason}\n"
        "Any earlier file of that name is intact. Check the free space and the permissions."
    )


def _back_up(path: Path) -> None:
    # Linked or copied, not renamed, so that at no moment is there nothing at `path`.
    copy = _temporary(path)
    try:
        try:
            copy.hardlink_to(path)
        except OSError:
            shutil.copy2(path, copy)
        copy.replace(path.with_name(f"{path.name}.bak"))
    finally:
        copy.unlink(missing_ok=True)


def _temporary(path: Path) -> Path:
    return path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.tmp")
