"""``python -m TR4DMRILib`` is the ``tr4dmri`` command."""

import sys

from TR4DMRILib.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
