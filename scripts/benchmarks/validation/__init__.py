"""Experiments with a known answer. `accuracy.py` prints their errors, and the tests bound them."""
