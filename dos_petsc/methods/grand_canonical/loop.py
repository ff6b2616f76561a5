"""The trajectory of φ and the links as one call of the kernels: see kernels/c/grand.h.

On small lattices a call from Python costs more than the arithmetic that it starts. The loop does
what `Trajectory` does step by step, to rounding, with the kernels that the splits, the actions and
the momenta name. It takes one walker on a lattice that is not split.
"""

import ctypes
import enum
import functools
from collections.abc import Sequence
from ctypes import c_double, c_int32, c_int64, c_void_p
from typing import Any

import numpy as np

from dos_petsc.actions.modulus import ModulusAction
from dos_petsc.fermions.contract import SplitKernels
from dos_petsc.hmc.integrators import integrate
from dos_petsc.kernels.calls import Call, bound, pointer
from dos_petsc.kernels.library import address
from dos_petsc.methods.grand_canonical.pseudofermions import Fields, FieldSpace, Floats, Point


class Ending(enum.IntEnum):
    """How a trajectory ended."""

    COMPLETED, DIVERGED, UNSOLVED = range(3)


def members(kind: Any, names: str) -> list[tuple[str, Any]]:
    """Members of a C structure that have one type."""
    return [(name, kind) for name in names.split()]


class _Quarks(ctypes.Structure):
    _fields_ = (
        *members(c_void_p, "dirac split hop kick solve"),
        *members(c_int64, "length whole"),
        *members(c_int32, "columns power precision limit"),
        *members(c_double, "rtol"),
        *members(c_void_p, "chi parts halves left right"),
    )


class KernelPoint(ctypes.Structure):
    """`Point` in c/grand.h."""

    _fields_ = (*members(c_void_p, "phi a b"), *members(c_double, "action x"))


class _Grand(ctypes.Structure):
    _fields_ = (
        *members(c_void_p, "quarks"),
        *members(c_int64, "determinants length"),
        *members(c_void_p, "drifts kicks follow force work"),
        *members(KernelPoint, "point"),
        *members(c_void_p, "momentum"),
        *members(c_double, "centre lam width"),
    )


class KernelLoop:
    """The kernels' structure, and the arrays that it reads and writes.

    `drifts` move the links that the quarks see. `kicks` follow those of the quarks on the momenta
    at the address `force`.
    """

    def __init__(
        self,
        space: FieldSpace,
        splits: Sequence[SplitKernels],
        determinants: Sequence[ModulusAction],
        drifts: Sequence[Call],
        kicks: Sequence[Call],
        force: int,
    ) -> None:
        self._layout, self._field = space.lattice._layout, space.system.field
        self._splits, self.c = splits, self._layout.kernels.c
        self._kept: list[Any] = []  # alive as long as the structures point into them
        self._point = np.zeros((3, 1, space.components), dtype=complex)
        self.phi, self.momentum = self._point[0], np.zeros_like(self._point[0])
        each = list(zip(splits, determinants, space.powers, strict=True))
        quarks = (_Quarks * len(each))(*(self._quarks(*one, space.rows) for one in each))
        follow = [call for split in splits for call in split.follow]
        lists = [bound(self.c, calls) for calls in (drifts, kicks, follow)]
        self._kept += [quarks, *lists]
        self._scratch = max(
            *(call.scratch for call in (*drifts, *kicks)),
            *(split.scratch(columns + len(term.chi)) for split, term, columns in each),
        )
        self.structure = _Grand(
            ctypes.addressof(quarks),
            len(each),
            2 * space.components,
            *map(ctypes.addressof, lists),
            force,
            None,
            KernelPoint(*map(address, self._point)),
            address(self.momentum),
        )

    def _quarks(self, split: SplitKernels, term: ModulusAction, columns: int, rows: int) -> _Quarks:
        power, whole = len(term.chi), term.chi[0].size
        sizes = [2 * columns * rows, 2 * columns * (whole - rows), *2 * [(columns + power) * whole]]
        arrays = [np.zeros(size, dtype=complex) for size in sizes]
        self._kept += arrays
        return _Quarks(
            split.current(),
            *map(pointer, (split.apply, split.hop, split.kick, split.solve)),
            *(2 * rows, 2 * whole, columns, power),
            *term.force_solve or (),
            *map(address, (term.chi, *arrays)),
        )

    def load(self, phi: Fields, centre: float = 0.0, lam: float = 0.0, width: float = 1.0) -> int:
        """The structure's address, with this φ and this spring on the present links."""
        for split in self._splits:
            split.current()
        grand, self.phi[...] = self.structure, phi
        grand.centre, grand.lam, grand.width = centre, lam, width
        grand.work = self._layout.scratch(self._scratch)
        return ctypes.addressof(grand)

    @property
    def point(self) -> Point:
        """A copy of where the last trajectory or evaluation ended."""
        fields, forms = self._point.copy(), self.structure.point
        return Point(fields[0], fields[1], fields[2], np.array([forms.action]), np.array([forms.x]))

    def evaluate(self, phi: Fields) -> Point:
        """φ on the present links."""
        self.c.dos_grand_evaluate(self.load(phi))
        return self.point

    def run(self, grand: int, steps: Floats, speed: float, limit: float) -> int:
        """Move `phi`, `momentum` and the links through a `schedule`, and say how that ended."""
        end = self.c.dos_grand_trajectory(grand, len(steps), address(steps), speed, limit)
        self._field.version += 1
        return int(end)


@functools.lru_cache(maxsize=16)
def schedule(integrator: str, steps: int, length: float) -> Floats:
    """The sizes of a trajectory's kicks and drifts, which alternate."""
    sizes: list[float] = []
    integrate(integrator, steps, length, sizes.append, sizes.append)
    return np.array(sizes)
