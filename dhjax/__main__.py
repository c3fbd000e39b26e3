"""`python -m dhjax` is the `dhjax` command."""

import sys

from dhjax.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
