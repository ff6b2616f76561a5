"""Libraries that only some calls need."""

import sys
from importlib import import_module
from typing import Any


def optional(name: str) -> Any:
    """The library of the extra `name`, or an `ImportError` that says how to get it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"this needs {name}, which could not be imported ({error}). Install it with "
            f"`{sys.executable} -m pip install {name}`, or in a checkout `./dos setup {name}`."
        ) from error
