"""In the source, because an editable install keeps the version that it was installed at."""

__version__ = "0.3.0"
