import sys
from pathlib import Path

# The experiments are those that scripts/benchmarks/accuracy.py reports.
sys.path.insert(0, str(Path(__file__).parents[2] / "scripts" / "benchmarks"))
