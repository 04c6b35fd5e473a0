"""Making sure of a set of files before the work that fills them."""

import errno
from collections.abc import Sequence
from pathlib import Path

from ocp.running.folders import require_writable


def claim(paths: Sequence[Path], overwrite: bool) -> None:
    """Raise an OSError unless all of these files may be written, so that none is written alone."""
    for path in paths:
        if path.exists() and not overwrite:
            raise FileExistsError(errno.EEXIST, "exists and is not overwritten", str(path))
    for folder in sorted({path.parent for path in paths}):
        require_writable(folder, [path.name for path in paths if path.parent == folder])
