"""One BLAS thread a rank: threads fight the ranks for cores, and their number changes rounding."""

import os
import sys

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def use_one_blas_thread() -> None:
    """Limit every BLAS, loaded or yet to be, unless the user has set a number of threads.

    Cheapest before NumPy is imported, since OpenBLAS then never starts its threads.
    """
    if any(os.environ.get(name) for name in _VARIABLES):
        return
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
