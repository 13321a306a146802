"""Run the experiments of the SV-DRO paper, and write its tables and figures. See --help."""

import sys
from pathlib import Path

if __name__ == "__main__":  # worker processes import this file too, and need none of it
    sys.path.insert(0, str(Path(__file__).parent / "benchmarks"))
    from paper import main

    sys.exit(main())
