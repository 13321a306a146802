"""Rows of arrays that wait in a temporary file, so that gathering them takes no memory."""

import tempfile
import warnings
from io import BytesIO
from typing import IO

import numpy as np


class DiskBuffer:
    """Every row has the names, shapes and types of the first. Ctrl-C never leaves a part of one.

    The file has no name, so it goes with the process. If it cannot take a row, all move into memory.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] = BytesIO()
        self._layout, self._count = np.dtype([]), 0

    def __len__(self) -> int:
        return self._count

    def append(self, **arrays: np.ndarray) -> None:
        layout = np.dtype([(name, array.dtype, array.shape) for name, array in arrays.items()])
        if self._count and layout != self._layout:
            raise ValueError(f"Expected arrays like the first, {self._layout}; got {layout}.")
        self._layout, row = layout, b"".join(array.tobytes() for array in arrays.values())
        try:
            if not self._count:  # unbuffered, so that a full disk shows in the row that meets it
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self._write(row)
        except OSError as error:
            with self._file:
                self._file = BytesIO(self.rows().tobytes())
            self._write(row)
            warnings.warn(
                f"The temporary folder cannot take the trial's record ({error.strerror}), so it "
                "is kept in memory. Make room there, or set TMPDIR to another folder.",
                stacklevel=2,
            )

    def rows(self) -> np.ndarray:
        """A structured array, in which each name has its arrays stacked along a new first axis."""
        self._file.seek(0)
        return np.frombuffer(self._file.read(), self._layout, self._count)

    def close(self) -> None:
        self._file.close()

    def _write(self, row: bytes) -> None:
        self._file.seek(self._count * len(row))
        while row:
            row = row[self._file.write(row) :]
        self._count += 1
