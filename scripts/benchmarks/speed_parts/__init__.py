"""The sections of speed.py. Each yields tables."""
