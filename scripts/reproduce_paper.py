"""Run the experiments of the SV-DRO paper, and write its tables and figures. See --help."""

import sys

if __name__ == "__main__":  # worker processes import this file too, and need none of it
    from benchmarks.paper import main

    sys.exit(main())
