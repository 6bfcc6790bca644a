"""``python -m xiono``."""

import sys

from xiono.cli._main import main

if __name__ == "__main__":
    sys.exit(main())
