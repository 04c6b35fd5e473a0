"""`entropy-ocp benchmark`."""

from argparse import Namespace

from comparisons.benchmark import PARTS
from comparisons.benchmark.course import Benchmark
from comparisons.benchmark.report import report
from comparisons.cli.console import CONVERGED, FAILED, INTERRUPTED, tell
from comparisons.cli.outputs import Output, folder_for
from comparisons.writers import text_writer
from ocp.files.json_text import format_json
from ocp.running.signals import stop_requests

FILES = ("benchmark.json", "benchmark.md")


def benchmark(args: Namespace) -> int:
    output = Output(folder_for(args, "benchmark"), FILES, args)
    parts = args.parts and [part for part in PARTS if part in args.parts]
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
        writers = map(text_writer, (format_json(course.data), text))
        output.write(dict(zip(FILES, writers, strict=True)))
    for failure in course.failures:
        tell(f"failed: {failure}")
    output.report(text)
    return code
