"""``python -m xtvd`` is the command line."""

import sys

from xtvd._cli import main

if __name__ == "__main__":
    sys.exit(main())
