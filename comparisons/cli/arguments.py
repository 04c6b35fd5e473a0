"""The subcommands and their flags. Values are checked by the library, so only once."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

import ocp
from comparisons.benchmark import PARTS, USUAL_PARTS
from comparisons.methods import COMPARED, METHODS
from ocp.errors import suggest

_EPILOG = (
    "Exit codes: 0 converged and verified; 1 ran, but did not; 2 bad input; 130 interrupted. "
    "To begin, try: entropy-ocp solve steer"
)
_PROBLEM = "a problem file, the name of a built-in case, or a result file or its folder"


def _workers(text: str) -> int | str:
    return int(text) if text.isdecimal() and len(text) < 10 else text


_FLAGS: dict[str, dict[str, Any]] = {
    "--method": {
        "choices": METHODS,
        "help": "the solver (default: auto, which chooses between collocation and shooting)",
    },
    "--form": {
        "choices": ("condensed", "full"),
        "help": "ask for collocation, with the controls alone as variables or the states too",
    },
    "--effort": {
        "type": float,
        "metavar": "X",
        "help": "multiply the starts and the work of shooting, for better optima (default: 1)",
    },
    "--out": {"metavar": "DIR", "help": "the folder to write to (default: under results/)"},
    "--guess": {"metavar": "FILE", "help": "start from the controls of a result or a CSV file"},
    "--stop-at": {
        "type": float,
        "metavar": "J",
        "help": "end once the verified objective is at most J and the constraints hold",
    },
    "--time-limit": {
        "type": float,
        "metavar": "SECONDS",
        "help": "end a solve after about this long, with the best controls so far",
    },
    "--seed": {"type": int, "metavar": "N", "help": "of every random choice (default: 0)"},
    "--starts": {"type": int, "metavar": "N", "help": "solve from N starts and keep the best"},
    "--workers": {
        "type": _workers,
        "metavar": "N|ADDRESS",
        "help": "a number of processes (default: one for each core), or a Dask scheduler",
    },
    "--overwrite": {"action": "store_true", "help": "replace earlier files; by default they stay"},
    "--quiet": {"action": "store_true", "help": "print only notices and errors"},
    "--verbose": {"action": "store_true", "help": "log each phase of a solve on standard error"},
}
_RUN = ("--guess", "--stop-at", "--time-limit", "--seed", "--verbose")
_OUTPUT = ("--out", "--overwrite", "--quiet")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    words = list(argv)
    # argparse would take a negative number with an exponent for a flag.
    while "--stop-at" in words[:-1]:
        i = words.index("--stop-at")
        words[i : i + 2] = [f"--stop-at={words[i + 1]}"]
    parser, commands = _parsers()
    if not words:
        parser.exit(2, parser.format_help())
    if not words[0].startswith("-") and words[0] not in commands:
        parser.error(f"{words[0]!r} is no command; {suggest(words[0], commands)}")
    args, unknown = parser.parse_known_args(words)
    if unknown:
        command = next(commands[word] for word in words if word in commands)
        known = re.findall(r"--[a-z-]+", command.format_usage())
        flags = [word.partition("=")[0] for word in unknown if word.startswith("--")]
        wrong = [f"{flag} is no flag here; {suggest(flag, known or ['--help'])}" for flag in flags]
        command.error("\n".join(wrong) or f"too many arguments: {' '.join(unknown)}")
    return args


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """That of the whole command, and those of the subcommands."""
    parser = argparse.ArgumentParser(
        prog="entropy-ocp",
        description="Find verified controls that steer the entropy of an open quantum system.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {ocp.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, module: str, text: str, *flags: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        command.set_defaults(handler=f"comparisons.cli.{module}:{name}")
        for flag in flags:
            command.add_argument(flag, **_FLAGS[flag])
        return command

    solving = ("--method", "--form", "--effort", *_RUN, "--starts", "--workers", *_OUTPUT)
    solve = add("solve", "solving", "find controls and verify them", *solving)
    solve.add_argument("problem", metavar="PROBLEM", help=f"{_PROBLEM} to go on from")
    solve.add_argument(
        "--resume", action="store_true", help="go on from what is in --out, if there is anything"
    )

    simulate = add("simulate", "looking", "simulate given controls", *_OUTPUT)
    simulate.add_argument("problem", metavar="PROBLEM", help=_PROBLEM)
    simulate.add_argument(
        "--controls", metavar="FILE", help="a result or a CSV file (default: the problem's guesses)"
    )

    plot = add("plot", "looking", "draw the figure of a result", "--overwrite", "--quiet")
    plot.add_argument("result", metavar="RESULT", help="a result file or its folder")
    plot.add_argument(
        "--out",
        metavar="FILE",
        help="a .png, .pdf or .svg file, or a folder (default: beside the result)",
    )

    cases = add("cases", "listing", "list the built-in problems, or print one as a file to edit")
    cases.add_argument("name", metavar="NAME", nargs="?", help="the case to print")

    compare = add("compare", "studies", "run several solvers on one problem", *_RUN, *_OUTPUT)
    compare.add_argument("problem", metavar="PROBLEM", help=_PROBLEM)
    compare.add_argument(
        "--methods", nargs="+", metavar="METHOD", help=f"(default: {' '.join(COMPARED)})"
    )

    add("reproduce", "studies", "compute the paper's results and figures anew", *_OUTPUT)

    sweep = add("sweep", "studies", "solve a problem over a grid of its numbers", *solving)
    sweep.add_argument("problem", metavar="PROBLEM", help=_PROBLEM)
    sweep.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=VALUES",
        help="a key of the problem file with a list A,B,C or a range FIRST:LAST:COUNT[:log], "
        "such as 'cost[0].target=0.2:1:5'; give it once for each key",
    )

    timing = add("benchmark", "timing", "time the solver against the alternatives", *_OUTPUT)
    timing.add_argument(
        "--parts",
        nargs="+",
        choices=PARTS,
        metavar="PART",
        help=f"of {' '.join(PARTS)} (default: {' '.join(USUAL_PARTS)})",
    )
    timing.add_argument("--problems", nargs="+", metavar="NAME", help="only these (default: all)")
    timing.add_argument(
        "--runs", type=int, default=9, metavar="N", help="of each measurement (default: at most 9)"
    )
    timing.add_argument(
        "--no-peer", action="store_true", help="leave dynamiqs out, so that no extra is needed"
    )
    return parser, commands.choices
