"""Finished batches, kept until the archive is whole, so that a broken run can be resumed."""

import shutil
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import filelock
import numpy as np
from numpy.typing import NDArray

import stochepi
from stochepi.ensemble.execution.batches import Batch, BatchResult
from stochepi.ensemble.results.moments import Moments
from stochepi.errors import InputError, StochepiWarning
from stochepi.files import replacing, write_failure
from stochepi.scenario.reading import read_toml
from stochepi.scenario.study import Study

_HEADER = f"# stochepi {stochepi.__version__}\n"


class Store(Protocol):
    def __contains__(self, batch: Batch) -> bool: ...

    def keep(self, result: BatchResult) -> None: ...

    def take(self, batch: Batch) -> BatchResult | None:
        """None if it turns out to be damaged."""


class MemoryStore:
    """Holds results only while `is_keeping`, and hands each back once."""

    def __init__(self) -> None:
        self.is_keeping = False
        self._results: dict[Batch, BatchResult] = {}

    def __contains__(self, batch: Batch) -> bool:
        return batch in self._results

    def keep(self, result: BatchResult) -> None:
        if self.is_keeping:
            self._results[result.batch] = result

    def take(self, batch: Batch) -> BatchResult | None:
        return self._results.pop(batch)


class Checkpoints:
    """The folder `<archive>.partial`: the scenario, a file per batch, and the growing archive."""

    def __init__(self, archive: Path) -> None:
        self.archive = archive
        self.folder = archive.with_name(f"{archive.name}.partial")
        self.growing_archive = self.folder / "archive.tmp"
        self._scenario = self.folder / "scenario.toml"
        self._set_aside = archive.with_name(f"{archive.name}.partial.bak")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system releases the lock when its process ends, however that happens."""
        lock = filelock.FileLock(self.archive.with_name(f".{self.archive.name}.lock"), timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"another run is writing {self.archive}", "Wait for it, or choose another path."
            ) from None
        try:
            yield
        finally:
            with suppress(OSError):  # Windows removes it on release instead
                Path(lock.lock_file).unlink()
            lock.release()

    def interrupted_run(self, study: Study) -> Study | None:
        """Its scenario, which has the seed that was drawn for it. It must be this `scenario`."""
        if not self._scenario.exists():
            message = f"There is no broken run of {self.archive} to resume, so a new one starts."
            warnings.warn(message, StochepiWarning, stacklevel=4)
            return None
        text = self._scenario.read_text(encoding="utf-8")
        remedy = (
            f"Resume it unchanged, as kept in {self._scenario}, or start anew without resuming."
        )
        if not text.startswith(_HEADER):
            raise InputError("another version of stochepi began the broken run", remedy)
        stored = read_toml(text, str(self._scenario))
        if study.settings.seed is None:
            study = study.with_seed(stored.settings.seed)
        if changes := study.differences(stored):
            raise InputError(f"the broken run had another {', '.join(changes)}", remedy)
        return study

    def start(self, study: Study) -> None:
        if self.has_batches:
            shutil.rmtree(self._set_aside, ignore_errors=True)
            self.folder.rename(self._set_aside)
            warnings.warn(
                f"A broken run was not resumed. It is kept as {self._set_aside} until this one is "
                "complete; to go back to it, remove the .bak from its name and resume.",
                StochepiWarning,
                stacklevel=4,
            )
        self.discard()
        with replacing(self._scenario) as temporary:
            temporary.write_text(_HEADER + study.to_toml(), encoding="utf-8")

    def discard(self, *, set_aside_too: bool = False) -> None:
        self._scenario.unlink(missing_ok=True)  # first, so that what is left is never resumed
        for folder in (self.folder, self._set_aside)[: 1 + set_aside_too]:
            shutil.rmtree(folder, ignore_errors=True)

    @property
    def has_batches(self) -> bool:
        return self._scenario.exists() and any(self.folder.glob("*.npz"))

    def __contains__(self, batch: Batch) -> bool:
        return self._path(batch).exists()

    def keep(self, result: BatchResult) -> None:
        arrays = {f"field {name}": _narrowed(values) for name, values in result.fields.items()}
        for name, moments in (("minor", result.minor_moments), ("major", result.major_moments)):
            arrays |= {f"{name} {part}": np.asarray(v) for part, v in vars(moments).items()}
        path = self._path(result.batch)
        temporary = path.with_suffix(".tmp")
        try:  # no fsync: a zip has checksums, and a damaged batch is simply run again
            with zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
                for name, values in arrays.items():
                    with file.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, values, allow_pickle=False)
            temporary.replace(path)
        except OSError as error:
            raise write_failure(self.archive, error.strerror or str(error)) from None

    def take(self, batch: Batch) -> BatchResult | None:
        try:
            with self._path(batch).open("rb") as file, np.load(file) as arrays:
                fields = {
                    n.removeprefix("field "): arrays[n] for n in arrays if n.startswith("field ")
                }
                moments = [
                    Moments(
                        int(arrays[f"{name} count"]),
                        arrays[f"{name} centre"],
                        arrays[f"{name} squares"],
                    )
                    for name in ("minor", "major")
                ]
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error):
            return None
        return BatchResult(batch, fields, *moments)

    def _path(self, batch: Batch) -> Path:
        return self.folder / f"{batch.point}-{batch.first}-{batch.count}.npz"


def _narrowed(values: NDArray[Any]) -> NDArray[Any]:
    """Counts in the smallest type that holds them, which is quicker than compressing zeros."""
    return (
        values.astype(np.min_scalar_type(values.max(initial=0)))
        if values.dtype.kind == "i"
        else values
    )
