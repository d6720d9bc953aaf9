"""Keeps BLAS to one thread, in processes that streamgc owns."""

import os
import sys
from functools import cache


@cache
def single_threaded_blas() -> None:
    """Parallel work here is whole windows, files and streams; BLAS threads would only contend."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[name] = "1"  # For libraries not yet loaded, and for child processes.
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
