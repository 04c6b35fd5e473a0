"""Places to write to: tried before the work, and cleared without losing what was there.

On Windows a file that another program has open, such as a table in a spreadsheet, can be neither
moved nor replaced.
"""

import errno
import itertools
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ocp.errors import notice

# Called as write(path, overwrite=...), like `Result.save`.
Writer = Callable[..., object]


def require_writable(folder: Path, names: Iterable[str] = ()) -> None:
    """Raise an OSError unless these files could be written into the folder. Nothing is created."""
    nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    # Only a real attempt is reliable, given ACLs, read-only mounts and full disks. It is not left
    # to tempfile, which on Windows retries a denied folder two billion times.
    trial = nearest / f".{secrets.token_hex(8)}"
    try:
        inside = Path(trial, *(p for p in folder.relative_to(nearest).parts if p != ".."))
        inside.mkdir(parents=True, exist_ok=True)
        (inside / "trial").write_bytes(b"0")
    except OSError as error:
        reason = f"cannot be written to ({error.strerror})"
        raise OSError(error.errno, reason, str(folder)) from None
    finally:
        shutil.rmtree(trial, ignore_errors=True)
    for name in names:
        if (folder / name).is_dir():
            raise IsADirectoryError(errno.EISDIR, "is a folder, not a file", str(folder / name))


def set_aside(folder: Path, names: Iterable[str]) -> list[Path]:
    """Move those of the files that exist to names such as result.1.json, all with one number.

    A file that is in use stays.
    """
    paths, moved = [folder / name for name in names], []
    for old, new in zip(paths, _free_names(paths, ""), strict=True):
        with suppress(FileNotFoundError, PermissionError):
            moved.append(old.rename(new))
    return moved


def write_files(folder: Path, writers: Mapping[str, Writer], overwrite: bool) -> list[Path]:
    """Write each file, or if one is in its way, write it as controls.new1.csv or the like."""
    written = []
    for name, write in writers.items():
        path = folder / name
        try:
            write(path, overwrite=overwrite)
        except (FileExistsError, PermissionError):
            if not path.exists():
                raise
            (path,) = _free_names([path], "new")
            write(path, overwrite=False)
            notice(f"{folder / name} is in use and was left as it was; the new one is {path.name}")
        written.append(path)
    return written


def _free_names(paths: Sequence[Path], tag: str) -> list[Path]:
    numbered = (
        [path.with_name(f"{path.stem}.{tag}{number}{path.suffix}") for path in paths]
        for number in itertools.count(1)
    )
    return next(names for names in numbered if not any(map(os.path.lexists, names)))
