"""A comparison that cannot pass on nothing."""

import numpy as np


def assert_close(actual, desired, rtol=1e-7, atol=0.0, err_msg=""):
    """As NumPy's `assert_allclose`, which takes NaN to equal NaN, and passes on empty arrays."""
    __tracebackhide__ = True
    for side in (actual, desired):
        assert np.size(side), f"nothing is compared. {err_msg}"
        assert np.isfinite(side).all(), f"a value is not finite. {err_msg}"
    np.testing.assert_allclose(actual, desired, rtol, atol, err_msg=err_msg)
