"""`python -m spikewave`, for installs whose scripts are not on the path."""

import sys

from spikewave.cli import main

if __name__ == "__main__":
    sys.exit(main())
