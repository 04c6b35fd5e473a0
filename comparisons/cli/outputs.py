"""The folder that a subcommand writes to."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path

from comparisons.cli.console import tell
from ocp.running.folders import Writer, require_writable, set_aside, write_files


def folder_for(args: Namespace, name: str) -> Path:
    return Path("results", name) if args.out is None else Path(args.out).expanduser()


class Output:
    """Files that belong together. Making this tries the folder, so do so before the work."""

    def __init__(self, folder: Path, names: Sequence[str], args: Namespace) -> None:
        require_writable(folder, names)
        self.folder, self.names = folder, names
        self.overwrite, self.quiet = args.overwrite, args.quiet
        self.written: list[Path] = []

    def make_room(self) -> None:
        """Set earlier files aside, unless they are to be replaced."""
        if not self.overwrite and (moved := set_aside(self.folder, self.names)):
            listed = ", ".join(path.name for path in moved[:5]) + (", ..." if moved[5:] else "")
            tell(f"notice: earlier files in {self.folder} were kept as {listed}")

    def write(self, writers: Mapping[str, Writer]) -> None:
        self.make_room()
        self.written = write_files(self.folder, writers, self.overwrite)

    def report(self, summary: object = None, files: str | None = None) -> None:
        if not self.quiet:
            names = [path.name for path in self.written] or self.names
            print("" if summary is None else f"{summary}\n", end="")
            print(f"wrote {files or ', '.join(names)} in {self.folder}")
