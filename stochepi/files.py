"""Writing a file so that it is either whole or not there."""

import filecmp
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stochepi.errors import InputError, SimulationError


def resolved(path: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """The file that a user's path means now, whatever the working folder becomes."""
    if not isinstance(path, str | os.PathLike) or "\0" in (text := os.fspath(path)):
        raise InputError(f"{path!r:.60} is no path", "Give the name of a file.")
    try:
        os.fsencode(text)
    except UnicodeEncodeError:  # the locale knows only ASCII, but names on disk are UTF-8
        text = os.fsdecode(text.encode("utf-8", "surrogateescape"))
    # Unlike Path.expanduser, this leaves alone a name such as Excel's ~$book.xlsx.
    return (folder / os.path.expanduser(text)).absolute()  # noqa: PTH111


def named(path: str | os.PathLike[str]) -> Path:
    """As `resolved`, but still relative if it was, to show to the user or hand back."""
    whole = resolved(path)
    return (
        whole
        if Path(path).is_absolute() or str(path).startswith("~")
        else whole.relative_to(Path.cwd())
    )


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
    # A run that was killed just after this step, and is done again, must not push out the backup.
    if backup and path.exists() and not (_backup(path).exists() and _are_alike(finished, path)):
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
        copy.replace(_backup(path))
    finally:
        copy.unlink(missing_ok=True)


def _temporary(path: Path) -> Path:
    return path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.tmp")


def _backup(path: Path) -> Path:
    return path.with_name(f"{path.name}.bak")


def _are_alike(first: Path, second: Path) -> bool:
    return filecmp.cmp(first, second, shallow=False)
