"""Starting Warp in a process whose output belongs to someone else."""

import os
import sys
import tempfile
from functools import cache

import warp as wp

_NO_DRIVER = b"Could not find or load the NVIDIA CUDA driver"
_STDERR = 2


@cache
def start_warp_quietly() -> None:
    """No banner, no notes on loading kernels, and no remark that there is no GPU. Other warnings remain."""
    wp.config.log_level = max(wp.config.log_level, wp.LOG_WARNING)
    # The remark comes from Warp's native library, past any logger, so it is taken out of the stream itself.
    sys.stderr.flush()
    with tempfile.TemporaryFile() as captured, os.fdopen(os.dup(_STDERR), "wb") as original:
        os.dup2(captured.fileno(), _STDERR)
        try:
            wp.init()
        finally:
            os.dup2(original.fileno(), _STDERR)
            captured.seek(0)
            original.writelines(line for line in captured if _NO_DRIVER not in line)
