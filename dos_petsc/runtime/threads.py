"""One BLAS thread a rank: threads fight the ranks for cores, and their number changes rounding."""

import os
import sys

# Each BLAS heeds its own variable first, and OMP_NUM_THREADS failing that.
_OWN_VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
}


def use_one_blas_thread() -> None:
    """Limit every BLAS, loaded or yet to be, for which the user has set no number of threads.

    Cheapest before NumPy is imported, since OpenBLAS then never starts its threads.
    """
    if os.environ.get("OMP_NUM_THREADS"):
        return
    os.environ["OMP_NUM_THREADS"] = "1"
    if "numpy" in sys.modules:
        from threadpoolctl import ThreadpoolController

        for pool in ThreadpoolController().lib_controllers:
            if not any(map(os.environ.get, _OWN_VARIABLES.get(pool.internal_api, ()))):
                pool.set_num_threads(1)
