"""`entropy-ocp cases`."""

import sys
from argparse import Namespace

from comparisons import cases as built_in
from comparisons.columns import aligned


def cases(args: Namespace) -> int:
    if args.name is None:
        print(aligned([[name, built_in.summary(name)] for name in built_in.names()]))
    elif sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        print(built_in.text(args.name), end="")
    else:
        # It is on its way into a file, which is UTF-8 in any locale.
        sys.stdout.buffer.write(built_in.text(args.name).encode())
    return 0
