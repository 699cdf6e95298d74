"""The scenario that an archive carries."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stochepi.errors import InputError
from stochepi.formats.text import read_bytes

FORMAT = 1
_SIGNATURES = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_netcdf(path: Path) -> bool:
    return read_bytes(path, 8).startswith(_SIGNATURES)


def archive_attributes(path: Path) -> dict[str, Any]:
    if not is_netcdf(path):
        raise InputError(f"{path} is not a netCDF archive", "Give a file from `stochepi run`.")
    from stochepi.formats.netcdf import LOCK, File  # slow to import

    try:
        with LOCK, File(path) as archive:
            attributes = {name: archive.getncattr(name) for name in archive.ncattrs()}
    except (OSError, RuntimeError, AttributeError):
        raise InputError(
            f"{path} is damaged or cut short",
            f"Copy it again, or look for an earlier version in {path.name}.bak.",
        ) from None
    scenario_text(attributes, str(path))
    return attributes


def scenario_text(attributes: Mapping[Any, Any], name: str) -> str:
    version, text = attributes.get("stochepi_format"), attributes.get("scenario")
    if version is None or not isinstance(text, str):
        raise InputError(
            f"{name} does not come from stochepi, or has lost its attributes",
            "Use the result of `stochepi run`, with its stochepi_format and scenario attributes.",
        )
    if str(version) != str(FORMAT):
        raise InputError(
            f"{name} has format {version}, and this version of stochepi reads format {FORMAT}",
            "Upgrade stochepi.",
        )
    return text
