"""The files of a study, each as a function that writes it."""

import errno
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ocp.files.atomic import write_text
from ocp.results.style import standard_figures
from ocp.running.folders import Writer, require_writable


def text_writer(text: str) -> Writer:
    return partial(write_text, text=text)


def figure_writer(plot: Callable[[Path], object]) -> Writer:
    """The figure is drawn only when its turn comes, so that it cannot cost the other files."""

    def write(path: Path, overwrite: bool) -> None:
        claim([path], overwrite)
        with standard_figures():
            plot(path)

    return write


def claim(paths: Sequence[Path], overwrite: bool) -> None:
    """Raise an OSError unless all of these files may be written, so that none is written alone."""
    for path in paths:
        if path.exists() and not overwrite:
            raise FileExistsError(errno.EEXIST, "exists and is not overwritten", str(path))
    for folder in sorted({path.parent for path in paths}):
        require_writable(folder, [path.name for path in paths if path.parent == folder])
