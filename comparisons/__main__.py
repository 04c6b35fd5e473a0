"""`python -m comparisons` is the command `entropy-ocp`."""

import sys

from comparisons.cli import main

if __name__ == "__main__":
    sys.exit(main())
