"""``python -m jaxtomo`` is the ``jaxtomo`` command."""

import sys

from jaxtomo.cli import main

if __name__ == "__main__":
    sys.exit(main())
