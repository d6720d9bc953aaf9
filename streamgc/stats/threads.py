"""How the processes that streamgc owns use the cores."""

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


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
