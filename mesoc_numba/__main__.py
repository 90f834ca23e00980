"""The command line: `python -m mesoc_numba compile --help`."""

import sys

from ._precompile.command import main

if __name__ == "__main__":
    sys.exit(main())
