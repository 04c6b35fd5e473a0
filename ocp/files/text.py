"""The one place where files are found, read and decoded."""

import codecs
import re
import unicodedata
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ocp import limits
from ocp.errors import InputError, notice, refuse

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950, 850)),
    "mac_roman",
)
# Windows-1252, with its five unused bytes kept as they are, so that no byte is lost.
_WESTERN = "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(256))


class Text(NamedTuple):
    """A file's text with \\n for line ends. If `guessed`, it was not Unicode."""

    content: str
    guessed: bool


def read_bytes(path: str | PathLike[str], most: int = limits.FILE_BYTES) -> bytes:
    if not isinstance(path, str | PathLike):
        raise refuse("", "the path of a file", path)
    try:
        size = Path(path).stat().st_size
        with open(path, "rb") as file:
            # A pipe states no size.
            data = file.read(most + 1) if size <= most else b""
    except FileNotFoundError:
        raise InputError("", "no such file") from None
    except (OSError, ValueError) as error:
        raise InputError("", f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if max(size, len(data)) > most:
        raise InputError("", f"a file may have {most // 2**20} MiB, but this one has more")
    return data


def decode(data: bytes) -> Text:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("", "is a workbook or an archive, not text; save it as CSV or plain text")
    encoding, guessed = _marked_encoding(data), False
    try:
        content = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or b"\0" in data:
            cause = f"{error.encoding.upper()} text breaks off at byte {error.start}"
            raise InputError("", f"is damaged or is not text: {cause}") from None
        content, guessed = "".join(map(_guessed, data.splitlines(keepends=True))), True
    if "\0" in content:
        raise InputError("", "is damaged or is not text: it holds zero bytes")
    # Files that were joined have marks inside, and DOS ends a file with Ctrl-Z.
    content = content.replace("\ufeff", "").rstrip("\x1a")
    return Text(re.sub(r"\r\r\n|\r\n?", "\n", content), guessed)


def note_guess(path: str | PathLike[str], words: list[str]) -> None:
    """Say so if the meaning of `words` rests on the guess of a code page."""
    if doubtful := [word for word in words if not word.isascii()]:
        notice(
            f"{path} is not Unicode and was read as Windows-1252, which gives {doubtful[0]!r}; "
            "if that is wrong, save it as UTF-8"
        )


def spellings(word: str) -> list[str]:
    """The word, and what it would be with other Unicode accents or from another code page."""
    found = [word]
    if all(letter in _WESTERN for letter in word):
        data = bytes(map(_WESTERN.index, word))
        for page in _CODE_PAGES:
            with suppress(UnicodeDecodeError):
                found.append(data.decode(page))
    found += [unicodedata.normalize(form, text) for text in found for form in ("NFC", "NFD")]
    return list(dict.fromkeys(found))


def locate(name: Any, folder: Path | None) -> Path:
    """The file that a problem file in `folder` means by `name`."""
    if not (isinstance(name, str) and name.strip()):
        raise refuse("", "the name of a file", name)
    if folder is None:
        raise refuse("", "written out, as there is no folder to look for files in", name)
    for spelt in spellings(name):
        for path in (spelt, spelt.replace("\\", "/")):
            with suppress(OSError, RuntimeError):
                if (found := folder / Path(path).expanduser()).is_file():
                    return found
    hint = "" if name.isprintable() else "; write / between folders, as \\ begins an escape"
    raise InputError("", f"there is no file {name!r} in {str(folder)!r}{hint}")


def _guessed(line: bytes) -> str:
    """Line by line, as one line pasted from an old editor must not spoil a file of UTF-8."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1").translate(_WESTERN)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    # Digits and punctuation in UTF-16 without a mark have a zero in every other byte.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > min(len(data), 4096) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
