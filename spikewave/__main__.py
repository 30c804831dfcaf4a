"""`python -m spikewave`, for installs whose scripts are not on the path."""

import sys

from spikewave.cli import main

sys.exit(main())
