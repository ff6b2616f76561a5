"""Loads the compiled kernels: the widest that the processor runs, or those `DOS_KERNELS` names."""

import ctypes
import functools
import importlib.util
import math
import os
from ctypes import c_char_p, c_double, c_int, c_int32, c_int64, c_void_p
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dos_petsc.errors import InputError, RunError

VECTOR_BYTES = {"avx512": 64, "avx2": 32, "portable": 16}
EVEN, ODD, BOTH = range(3)

Exchange = ctypes.CFUNCTYPE(None, c_int, c_void_p, c_int, c_int)
GlobalSum = ctypes.CFUNCTYPE(None, ctypes.POINTER(c_double), c_int)


class Grid(ctypes.Structure):
    """The sites of this rank and their neighbours. Mirrors `Grid` in c/types.h."""

    _fields_ = (
        *((name, c_int32) for name in ("dim", "lanes")),
        *((name, c_int32 * 2) for name in ("sites", "interior", "own", "first")),
        ("blocks", c_int32),
        *((name, c_void_p) for name in ("position", "neighbours", "corners", "shuffles")),
        ("exchange", Exchange),
        ("sum", GlobalSum),
    )


class KernelStencil(ctypes.Structure):
    """The links and signs of the hopping term in one precision: `Stencil` in c/types.h."""

    _fields_ = tuple((name, c_void_p) for name in ("grid", "links", "sign_index", "signs"))


class Dirac(ctypes.Structure):
    """The staggered operator: its stencils, mass and μ. Mirrors `Dirac` in c/types.h."""

    _fields_ = (
        *((name, KernelStencil) for name in ("precise", "single")),
        *((name, c_double) for name in ("mass", "mu_real", "mu_imag")),
    )


_TYPES = {"p": c_void_p, "s": c_char_p, "i": c_int, "l": c_int64, "d": c_double, "-": None}
_SIGNATURES = {  # the result, then the arguments
    "hop": "- piiidippp",
    "repeat_hop": "- pipp",
    "split": "- piipppp",
    "narrow_links": "- p",
    "solve": "i piiippdipp",
    "multishift": "i piippppipppp",
    "multishift_fields": "i i",
    "kick": "- pippdpp",
    "schur_kick": "d pipdpp",
    "wilson_hop": "- piiidippp",
    "wilson_repeat_hop": "- piipp",
    "wilson_fields": "i i",
    "wilson_solve": "i piiiippdipp",
    "wilson_multishift": "i piippppipppp",
    "wilson_kick": "- pippdpp",
    "wilson_schur_kick": "d pipdpp",
    "plaquette_sum": "d pp",
    "gauge_kick": "- pppdd",
    "rectangle_sum": "d pp",
    "rectangle_kick": "- pppddp",
    "stout_smear": "- ppdpp",
    "stout_pull_back": "- ppdppp",
    "drift": "- pppd",
    "u1_drift": "- pppd",
    "u1_kick": "- pppd",
    "u1_hops": "- pp",
    "scalar_masses": "- ppdp",
    "scalar_kick": "d pippdpp",
    "grand_evaluate": "- p",
    "grand_trajectory": "i pipdd",
    "grand_leave": "- pp",
    "grand_return": "- pp",
    "recurrence": "- iiiipppdiipppp",
    "hessenberg": "- ipppp",
    "tridiagonal": "- ippp",
    "aberth": "- ipppipp",
    "hyman": "- ipppippppp",
    "upper_product": "- iidpppp",
    "hermitian_quotient": "- ippppppp",
    "inverse_diagonals": "- ipppppp",
    "use_messages": "- p",
    "free_messages": "- p",
    "fill_halo": "- ppi",
    "philox": "- pp",
    "normal": "- slpilldp",
    "peak_arithmetic": "d lp",
    "peak_read": "d pli",
}
STAGGERED = (
    *("hop", "repeat_hop", "split", "narrow_links", "solve"),
    *("multishift", "multishift_fields", "kick", "schur_kick"),
)
"""These exist a second time as NAME_colourless, for one complex number at each site."""
_SIGNATURES |= {f"{name}_colourless": _SIGNATURES[name] for name in STAGGERED}


class Kernels:
    """One compiled variant. `c.dos_hop` and the like take addresses, and check nothing."""

    def __init__(self, name: str) -> None:
        spec = importlib.util.find_spec(f"dos_petsc.kernels._{name}")
        if spec is None or spec.origin is None:
            raise RunError(
                f"the {name} kernels are not compiled. In a checkout, run through ./dos; "
                "otherwise install the package with pip, on a machine with a C compiler."
            )
        self.name = name
        self.vector_bytes = VECTOR_BYTES[name]
        self.c = ctypes.CDLL(spec.origin)
        for function_name, signature in _SIGNATURES.items():
            function = getattr(self.c, f"dos_{function_name}")
            function.restype = _TYPES[signature[0]]
            function.argtypes = [_TYPES[letter] for letter in signature[2:]]


_open = functools.cache(Kernels)


def portable() -> Kernels:
    """The variant that always runs, and gives the same random numbers on every processor."""
    return _open("portable")


@functools.cache
def available() -> tuple[str, ...]:
    """The variants that this processor can run, the fastest first."""
    widest = portable().c.dos_processor_vector_bytes()
    return tuple(name for name, width in VECTOR_BYTES.items() if width <= widest)


def load() -> Kernels:
    """The variant to use."""
    name = os.environ.get("DOS_KERNELS") or available()[0]
    if name not in available():
        raise InputError(
            f"DOS_KERNELS={name} is not a variant that this processor runs. "
            f"Unset it, or choose among: {', '.join(available())}."
        )
    return _open(name)


def load_together(comm: Any) -> Kernels:
    """The widest variant that all ranks have. They exchange whole vectors, so must agree."""
    names = comm.allgather(load().name) if comm.size > 1 else [load().name]
    return _open(min(names, key=VECTOR_BYTES.__getitem__))


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """An array that starts on a cache line, as vector loads need. Untouched pages cost nothing."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, dtype=np.uint8)  # unlike np.zeros, this asks for huge pages
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    array = aligned_empty(shape, dtype)
    array[...] = 0
    return array


def panel(rows: int) -> NDArray[np.uint8]:
    """Room for a panel of c/panel.h, whichever variant runs."""
    return aligned_empty((rows, 4 * max(VECTOR_BYTES.values())), np.uint8)


def address(array: NDArray[Any]) -> int:
    """Where a contiguous array starts."""
    if (
        array.flags.writeable and array.size
    ):  # the quicker way, by a factor that small lattices feel
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    return int(array.ctypes.data)
