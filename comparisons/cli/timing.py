"""`entropy-ocp benchmark`."""

from argparse import Namespace

from comparisons.benchmark import PARTS
from comparisons.benchmark.course import Benchmark
from comparisons.benchmark.report import report
from comparisons.cli.console import CONVERGED, FAILED, INTERRUPTED, tell
from comparisons.cli.outputs import Output, folder_for
from ocp.files.atomic import write_text
from ocp.files.json_text import format_json
from ocp.running.signals import stop_requests

FILES = ("benchmark.json", "benchmark.md")


def benchmark(args: Namespace) -> int:
    output = Output(folder_for(args, "benchmark"), FILES, args)
    parts = [part for part in PARTS if part in args.parts]
    course = Benchmark(parts, args.problems, args.runs, None if args.no_peer else output.folder)
    try:
        course.run((lambda text: None) if args.quiet else tell)
        code = FAILED if course.failures else CONVERGED
    except KeyboardInterrupt:
        if not course.data["parts"]:
            raise
        tell("interrupted; these are the measurements so far")
        code = INTERRUPTED
    with stop_requests():
        text = report(course.data)
        document, tables = output.make_room()
        write_text(document, format_json(course.data), overwrite=args.overwrite)
        write_text(tables, text, overwrite=args.overwrite)
    for failure in course.failures:
        tell(f"failed: {failure}")
    output.report(text)
    return code
