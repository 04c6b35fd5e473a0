"""Writing a file so that a reader, even after a crash, finds the old one or the new one whole."""

import errno
import os
import secrets
import shutil
from os import PathLike
from pathlib import Path


def write_bytes(path: str | PathLike[str], data: bytes, *, overwrite: bool = False) -> Path:
    """Write a file and its missing folders. Raise FileExistsError unless `overwrite` is set."""
    # The real path, so that a link stays a link and the draft is on the target's file system.
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "is a folder, not a file", str(path))
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "is not an ordinary file", str(path))
    if not target.parent.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        _write_draft(draft, data)
        if overwrite:
            _replace(draft, target)
        else:
            _create(draft, target)
    except FileExistsError:
        raise FileExistsError(errno.EEXIST, "exists and is not overwritten", str(path)) from None
    except OSError as error:
        # The draft's name would mean nothing to the user.
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
    return Path(path)


def write_text(path: str | PathLike[str], text: str, *, overwrite: bool = False) -> Path:
    """Write UTF-8 text with its line ends as they are, like `write_bytes`."""
    return write_bytes(path, text.encode("utf-8", "backslashreplace"), overwrite=overwrite)


def _write_draft(draft: Path, data: bytes) -> None:
    with draft.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _replace(draft: Path, target: Path) -> None:
    if target.exists():
        shutil.copymode(target, draft)
    os.replace(draft, target)


def _create(draft: Path, target: Path) -> None:
    """Give the draft its name unless that is taken, with no gap between the test and the act."""
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError:
        # FAT and some network shares have no hard links, so the name is claimed first.
        target.touch(exist_ok=False)
        os.replace(draft, target)
