"""Kernels with their arguments bound, for loops that stay in C. See c/calls.h."""

import ctypes
from collections.abc import Sequence
from ctypes import c_double, c_void_p
from typing import Any, NamedTuple


class Call(NamedTuple):
    """`dos_call_NAME` on memory that stays where it is. The loop gives it the size of its step.

    It raises no field's `version`: whoever runs the loop does.
    """

    name: str
    addresses: tuple[int, ...]
    number: float = 0.0
    scratch: int = 0
    """The columns of `Layout.scratch` that it needs."""


class _Bound(ctypes.Structure):
    _fields_ = (("function", c_void_p), ("at", c_void_p * 4), ("number", c_double))


def pointer(function: Any) -> int | None:
    """The address of a kernel."""
    return ctypes.cast(function, c_void_p).value


def bound(c: Any, calls: Sequence[Call]) -> "ctypes.Array[_Bound]":
    """The list that `run_calls` takes, for the kernels `c`."""
    entries = [
        _Bound(pointer(getattr(c, f"dos_call_{call.name}")), call.addresses, call.number)
        for call in calls
    ]
    return (_Bound * (len(entries) + 1))(*entries)
