"""Settings of the interpreter and the allocator, for processes that are ours alone."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # of glibc's `mallopt`


def tune_process() -> None:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Importing, compiling and drawing make many lasting objects, which each collection goes over.
    gc.set_threshold(50_000, 20, 20)
    if sys.platform == "linux":
        # Otherwise large temporary arrays go back to the system, and fault in again when reused.
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(None)
            library.mallopt(MMAP_THRESHOLD, 2**25)
            library.mallopt(TRIM_THRESHOLD, 2**27)
