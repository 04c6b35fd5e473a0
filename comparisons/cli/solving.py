"""`entropy-ocp solve`."""

from argparse import Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path

from comparisons.cli.console import INTERRUPTED, exit_code, tell
from comparisons.cli.inputs import (
    CHECKPOINT,
    RESULT,
    Source,
    form_options,
    latest_in,
    read_source,
    run_keywords,
)
from comparisons.cli.outputs import Output, folder_for
from comparisons.methods import METHODS, ROUTES, effort_for, solver_for
from comparisons.writers import figure_writer
from ocp.errors import InputError
from ocp.files.atomic import write_bytes
from ocp.files.controls_csv import save_controls
from ocp.files.problem_file import problem_to_data
from ocp.numerics.compiled import load_kernels
from ocp.results.result import Result, load_result
from ocp.running.checkpoints import goes_on_from
from ocp.running.folders import set_aside
from ocp.running.run import Interrupted, SolveFailed
from ocp.running.signals import stop_requests

FILES = (RESULT, "controls.csv", "figure.png")


def solve(args: Namespace) -> int:
    source = read_source(args.problem)
    in_place = args.out is None and source.path.name in (RESULT, CHECKPOINT)
    output = Output(source.path.parent if in_place else folder_for(args, source.name), FILES, args)
    if args.resume:
        source = _resumed(source, output.folder, args)
    method, form = _method(args, source.result)
    keywords = run_keywords(args, source) | form_options(method, form)
    keywords |= effort_for(method, args.effort)
    solver, checkpoint = solver_for(method), output.folder / CHECKPOINT
    for kept in set_aside(output.folder, [CHECKPOINT]):
        tell(f"notice: the checkpoint of an earlier run was kept as {kept}")
        if goes_on_from(kept, source.problem, keywords.get("guess")):
            # This run too may be killed, and before it has written a checkpoint of its own.
            write_bytes(checkpoint, kept.read_bytes())
    # Compiling cannot answer a request to stop, so here Ctrl-C must still end the command.
    load_kernels()
    # One request covers the writing too, so that a late signal cannot cost the result.
    with stop_requests():
        try:
            result = solver(source.problem, checkpoint=checkpoint, **keywords)
        except (Interrupted, SolveFailed) as stop:
            result = stop.result
        writers = (result.save, partial(save_controls, result.controls), figure_writer(result.plot))
        output.write(dict(zip(FILES, writers, strict=True)))
        # One that is in use stays, and holds the same result.
        with suppress(FileNotFoundError, PermissionError):
            checkpoint.unlink()
        output.report(result)
    code = exit_code(result.status)
    if code and args.quiet:
        tell(f"{result.status}: {result.message}")
    elif code == INTERRUPTED:
        tell(f"to go on, give {output.written[0]} to entropy-ocp solve")
    return code


def _resumed(source: Source, folder: Path, args: Namespace) -> Source:
    """The source with what is in the folder as its result. That comes before a --guess."""
    path = latest_in(folder)
    if path is None:
        return source
    earlier = load_result(path)
    if problem_to_data(earlier.problem) != problem_to_data(source.problem):
        hint = "to start from its controls all the same, give it as --guess"
        raise InputError("--resume", f"{path} is the result of another problem; {hint}")
    args.guess = None
    return source._replace(result=earlier)


def _method(args: Namespace, earlier: Result | None) -> tuple[str, str | None]:
    """The method and its form: as the flags say, else those of the run that is continued."""
    if earlier is None or args.method or args.form:
        return args.method or "auto", args.form
    # Files that do not say which method was asked for have "ipopt" for the default one.
    method = earlier.settings.get("method", "auto" if earlier.method == "ipopt" else earlier.method)
    full = method in ROUTES and earlier.settings.get("form") == "full"
    return method if method in METHODS else "auto", "full" if full else None
