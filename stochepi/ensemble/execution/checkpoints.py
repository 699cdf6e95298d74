"""Finished batches, kept until the archive is whole, so that a broken run can be resumed."""

import hashlib
import io
import itertools
import re
import shutil
import warnings
import zipfile
from collections.abc import Iterator, Mapping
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
_SEAL_BYTES = 32
# Compressing a batch can take half as long as simulating it, so that waits until space counts.
_PLAIN_BYTES = 2**28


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
        self._key = b""  # ties each batch to the scenario that it was run from
        self._bytes_kept = 0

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
        self._key = hashlib.sha256(content := self._scenario.read_bytes()).digest()
        text = content.decode(errors="replace").replace("\r\n", "\n")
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
            set_aside = next(folder for folder in self._set_aside() if not folder.exists())
            self.folder.rename(set_aside)
            warnings.warn(
                f"A broken run was not resumed. It is kept as {set_aside} until a run is complete; "
                f"to go back to it, remove the {set_aside.suffix} from its name and resume.",
                StochepiWarning,
                stacklevel=4,
            )
        self.discard()
        with replacing(self._scenario) as temporary:
            temporary.write_bytes(content := (_HEADER + study.to_toml()).encode())
        self._key = hashlib.sha256(content).digest()

    def discard(self, *, set_aside_too: bool = False) -> None:
        self._scenario.unlink(missing_ok=True)  # first, so that what is left is never resumed
        pattern = re.compile(re.escape(self.folder.name) + r"\.bak\d*")
        others = self.folder.parent.iterdir() if set_aside_too else ()
        for folder in (self.folder, *(other for other in others if pattern.fullmatch(other.name))):
            shutil.rmtree(folder, ignore_errors=True)

    def _set_aside(self) -> Iterator[Path]:
        for number in itertools.chain([""], itertools.count(2)):
            yield self.folder.with_name(f"{self.folder.name}.bak{number}")

    @property
    def has_batches(self) -> bool:
        return self._scenario.exists() and any(self.folder.glob("*.npz"))

    def __contains__(self, batch: Batch) -> bool:
        return self._path(batch).exists()

    def keep(self, result: BatchResult) -> None:
        arrays = {f"field {name}": _narrowed(values) for name, values in result.fields.items()}
        for name, moments in (("minor", result.minor_moments), ("major", result.major_moments)):
            arrays |= {f"{name} {part}": np.asarray(v) for part, v in vars(moments).items()}
        self.write(self._path(result.batch).stem, arrays)

    def write(self, label: str, arrays: Mapping[str, NDArray[Any]]) -> None:
        path = self.folder / f"{label}.npz"
        temporary = path.with_suffix(".tmp")
        content = io.BytesIO()
        method = zipfile.ZIP_STORED if self._bytes_kept < _PLAIN_BYTES else zipfile.ZIP_DEFLATED
        with zipfile.ZipFile(content, "w", method, compresslevel=1) as file:
            for name, values in arrays.items():
                with file.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, values, allow_pickle=False)
        self._bytes_kept += content.tell()
        try:  # no fsync, since a damaged batch is simply run again
            temporary.write_bytes(content.getvalue() + self._seal(path, content.getvalue()))
            temporary.replace(path)
        except OSError as error:
            raise write_failure(self.archive, error.strerror or str(error)) from None

    def take(self, batch: Batch) -> BatchResult | None:
        if (arrays := self.read(self._path(batch).stem)) is None:
            return None
        fields = {n.removeprefix("field "): arrays[n] for n in arrays if n.startswith("field ")}
        moments = [
            Moments(
                int(arrays[f"{name} count"]), arrays[f"{name} centre"], arrays[f"{name} squares"]
            )
            for name in ("minor", "major")
        ]
        return BatchResult(batch, fields, *moments)

    def read(self, label: str) -> dict[str, NDArray[Any]] | None:
        """None if it is missing or damaged."""
        try:
            data = (path := self.folder / f"{label}.npz").read_bytes()
        except OSError:
            return None
        content, seal = data[:-_SEAL_BYTES], data[-_SEAL_BYTES:]
        if seal != self._seal(path, content):
            return None
        with np.load(io.BytesIO(content)) as arrays:
            return dict(arrays)

    def _seal(self, path: Path, content: bytes) -> bytes:
        """A zip's own checksums leave out its directory, its name and what it was run from."""
        return hashlib.sha256(self._key + path.name.encode() + content).digest()

    def _path(self, batch: Batch) -> Path:
        return self.folder / f"{batch.point}-{batch.first}-{batch.count}.npz"


def _narrowed(values: NDArray[Any]) -> NDArray[Any]:
    """Counts in the smallest type that holds them, which is quicker than compressing zeros."""
    return (
        values.astype(np.min_scalar_type(values.max(initial=0)))
        if values.dtype.kind == "i"
        else values
    )
