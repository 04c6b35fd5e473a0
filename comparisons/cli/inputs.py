"""What the command's arguments name: problems, results, controls and solvers."""

import codecs
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import ocp
from comparisons import cases
from comparisons.methods import ROUTES
from ocp.errors import InputError, notice, refuse, suggest
from ocp.files.controls_csv import load_controls
from ocp.files.problem_file import load_problem
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.results.result import Result, load_result

RESULT, CHECKPOINT = "result.json", "checkpoint.json"


class Source(NamedTuple):
    """The file that PROBLEM names, with the result if it is a result file."""

    path: Path
    problem: Problem
    result: Result | None

    @property
    def name(self) -> str:
        usual = self.path.name in (RESULT, CHECKPOINT)
        return self.path.absolute().parent.name if usual else self.path.stem


def read_source(text: str) -> Source:
    path = Path(text)
    # A folder with a case's name is most likely where that case was solved before.
    if text in cases.names() and not path.is_file():
        path = cases.path(text)
    elif not path.exists():
        like_case = len(path.parts) == 1 and (not path.suffix or path.stem in cases.names())
        hint = f"; {suggest(path.stem, cases.names())}" if like_case else ""
        raise InputError(text, f"is neither a file nor a built-in case{hint}")
    if path.is_dir() or _is_result(path):
        path = result_path(path)
        result = load_result(path)
        if result.additions:
            notice(
                f"{path} does not hold what was added to its ocp.NLP "
                f"({', '.join(result.additions)}); the numbers that follow are without it"
            )
        return Source(path, result.problem, result)
    return Source(path, load_problem(path), None)


def latest_in(folder: Path) -> Path | None:
    """A checkpoint is removed when its run ends, so one that is there is the later file."""
    return next((folder / name for name in (CHECKPOINT, RESULT) if (folder / name).is_file()), None)


def result_path(path: Path) -> Path:
    usual = Path("results", path)
    if not path.exists() and latest_in(usual):
        raise InputError(str(path), f"no such file; did you mean {usual}?")
    found = latest_in(path) if path.is_dir() else path
    if found is None:
        raise InputError(str(path), f"is a folder with no {RESULT} and no {CHECKPOINT}")
    return found


def read_pulse(text: str, problem: Problem) -> Pulse:
    path = Path(text)
    if path.is_dir() or _is_result(path):
        return load_result(result_path(path)).controls
    return load_controls(path, problem)


def run_keywords(args: Namespace, source: Source) -> dict[str, Any]:
    """The keywords of a solve that the flags give. A result file is its own guess."""
    flags = ("stop_at", "time_limit", "seed", "starts", "workers")
    given = {key: value for key in flags if (value := getattr(args, key, None)) is not None}
    if args.guess is not None:
        given["guess"] = read_pulse(args.guess, source.problem)
    elif source.result is not None:
        given["guess"] = source.result.controls
    return given | {"progress": not (args.quiet or args.verbose)}


def form_options(method: str, form: str | None) -> dict[str, Any]:
    if form is not None and (method not in ROUTES or method == "shooting"):
        raise refuse("--method", "auto, collocation or ipopt for --form to apply", method)
    return {} if form is None else {"options": ocp.Collocation(form=form)}


def _is_result(path: Path) -> bool:
    if path.suffix.lower() == ".json":
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(64).removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{")
