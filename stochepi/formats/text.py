"""The one place where a user's text file becomes a string."""

import codecs
from pathlib import Path

from stochepi import limits
from stochepi.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp850", "mac_roman", "cp932", "gbk")
_DOS_END_OF_FILE = "\x1a"


def read_bytes(path: Path, limit: int) -> bytes:
    """Up to `limit` bytes from the start of a file."""
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", "Check the path.") from None


def read_file(path: Path) -> bytes:
    data = read_bytes(path, limits.FILE_BYTES + 1)
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {limits.FILE_BYTES // 2**20} MiB",
            "Check that it is the right file.",
        )
    return data


def possible_texts(data: bytes) -> list[str]:
    """The text of a Unicode file, or what another would say in each common code page."""
    try:
        return [_plain_lines(data.decode(_encoding(data)))]
    except UnicodeDecodeError:
        return [_plain_lines(data.decode(page, errors="replace")) for page in _CODE_PAGES]


def read_text(path: Path) -> str:
    """The file's text with plain line ends, whichever Unicode encoding it was saved in."""
    data = read_file(path)
    encoding = _encoding(data)
    try:
        return _plain_lines(data.decode(encoding))
    except UnicodeDecodeError as error:
        # A legacy code page does not say which one it is, and a wrong guess would change names.
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02X} is not {encoding.upper()} text",
            "Save the file with the encoding UTF-8.",
        ) from None


def _plain_lines(text: str) -> str:
    text = text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without its mark shows in the zero byte beside each ASCII character.
    sample = data[:1000]
    for zeros, encoding in ((sample[1::2], "utf-16-le"), (sample[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    return "utf-8"
