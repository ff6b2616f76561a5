"""A full disk that needs no privileges."""

import resource
from contextlib import contextmanager


@contextmanager
def room_for(size):
    """Files cannot grow beyond this size, as on a disk that is nearly full."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
