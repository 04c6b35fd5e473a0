"""Places to write to: tried before the work, and cleared without losing what was there."""

import errno
import itertools
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path


def require_writable(folder: Path, names: Iterable[str] = ()) -> None:
    """Raise an OSError unless these files could be written into the folder. Nothing is created."""
    nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    try:
        # Only a real attempt is reliable, given ACLs, read-only mounts and full disks.
        with tempfile.TemporaryDirectory(prefix=".", dir=nearest) as trial:
            inside = Path(trial, *(p for p in folder.relative_to(nearest).parts if p != ".."))
            inside.mkdir(parents=True, exist_ok=True)
            (inside / "trial").write_bytes(b"0")
    except OSError as error:
        reason = f"cannot be written to ({error.strerror})"
        raise OSError(error.errno, reason, str(folder)) from None
    for name in names:
        if (folder / name).is_dir():
            raise IsADirectoryError(errno.EISDIR, "is a folder, not a file", str(folder / name))


def set_aside(folder: Path, names: Iterable[str]) -> list[Path]:
    """Move those of the files that exist to names such as result.1.json, all with one number."""
    paths = [folder / name for name in names]
    for number in itertools.count(1):
        targets = [path.with_name(f"{path.stem}.{number}{path.suffix}") for path in paths]
        if not any(map(os.path.lexists, targets)):
            break
    return [old.rename(new) for old, new in zip(paths, targets, strict=True) if old.exists()]
