"""Stout links, and the chain rule that carries a force on them back to the thin links.

One step is U → exp(iQ) U in all directions at once. Q is the traceless part of (i/2)(Ω† - Ω), with
Ω = rho C U† and C the sum of the 2(d - 1) staples (Morningstar and Peardon, hep-lat/0311018).
`model.Stout` gives the range of rho.
"""

import ctypes
import functools
import math
import numbers
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.fields.su3.links import GaugeField, Matrices
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.kernels.calls import Call
from dos_petsc.kernels.library import address
from dos_petsc.model import Stout
from dos_petsc.runtime.engine import PETSc

_SMEAR = PETSc.Log.Event("StoutSmear")
_FORCE = PETSc.Log.Event("StoutForce")


class StoutField(GaugeField):
    """The links of `thin` after `steps` stout steps of weight `rho`. They cannot be written.

    They follow `thin`: any read first smears again, into the same memory, if `thin` has changed.
    So every read is collective, even that of `version` or `links`.
    """

    thin: GaugeField
    rho: float
    _kernels: Any
    _levels: list[GaugeField]
    _exponents: list[NDArray[np.float64]]

    def __init__(self, thin: GaugeField, steps: int, rho: float) -> None:
        lattice = thin.lattice
        if not isinstance(steps, numbers.Integral) or steps < 0:
            raise InputError(f"stout steps must be a whole number, 0 or more, not {steps!r}.")
        largest = Stout.largest_rho(lattice.dim) if lattice.dim > 1 else math.inf
        if not 0 <= rho < largest:
            raise InputError(
                f"the stout weight rho = {rho} does not smooth the links: in {lattice.dim} "
                f"dimensions it must be at least 0 and below {largest:.4g}."
            )
        # GaugeField.__init__ would assign the links, which here are those of the last level.
        self.lattice = lattice
        self._blocks = thin._blocks
        self._plaquette_sum = (-1, 0.0)
        self.thin: GaugeField = thin
        self.steps = int(steps)
        self.rho: float = float(rho)
        self._kernels: ctypes.CDLL = lattice._layout.kernels.c
        taken = self.steps if lattice.dim > 1 else 0  # one dimension has no staples
        # The chain rule needs the links before each step, and its Q.
        self._levels: list[GaugeField] = [thin, *(GaugeField(lattice) for _ in range(taken))]
        self._exponents: list[NDArray[np.float64]] = [
            self._blocks.zeros(lattice.dim, 8) for _ in range(taken)
        ]
        self._followed: int | None = None

    def _smeared(self) -> GaugeField:
        """The last level, for the present thin links."""
        if self._followed != self.thin.version:
            _SMEAR.begin()
            for step, q in enumerate(self._exponents):
                before, after = self._levels[step : step + 2]
                self._kernels.dos_stout_smear(
                    self._blocks.address, before._address, self.rho, address(q), after._address
                )
                after.version += 1
            self._followed = self.thin.version
            _SMEAR.end()
        return self._levels[-1]

    @functools.cached_property
    def force(self) -> Momenta:
        """Momenta of the smeared links, for actions to kick. They are zero after `pull_back`."""
        return Momenta(self)

    def pull_back(self, momenta: Momenta) -> None:
        """Move what `force` holds, by the chain rule, into the `momenta` of the thin links.

        The thin links must not change between the kicks and this call.
        """
        if momenta.field is not self.thin:
            raise InputError("a stout force goes back to the momenta of its own thin field.")
        self._smeared()
        force = self.force
        scratch = self.lattice._layout.scratch(self._scratch_columns)
        _FORCE.begin()
        for step in reversed(range(len(self._exponents))):
            links, q = self._levels[step]._address, address(self._exponents[step])
            self._kernels.dos_stout_pull_back(
                self._blocks.address, links, self.rho, q, force.address, scratch
            )
        momenta._packed += force._packed
        force._packed[...] = 0
        _FORCE.end()

    def smear_calls(self) -> list[Call]:
        """What follows the thin links in a loop in C."""
        return [
            Call("stout_smear", (*self._step_addresses(step), after._address), self.rho)
            for step, after in enumerate(self._levels[1:])
        ]

    def pull_back_calls(self, momenta: Momenta) -> list[Call]:
        """`pull_back` for a loop in C."""
        force, scratch = self.force.address, self._scratch_columns
        steps = [
            Call("stout_pull_back", (*self._step_addresses(step), force), self.rho, scratch)
            for step in reversed(range(len(self._exponents)))
        ]
        return [*steps, Call("hand_over", (self._blocks.address, force, momenta.address))]

    def _step_addresses(self, step: int) -> tuple[int, int, int]:
        return self._blocks.address, self._levels[step]._address, address(self._exponents[step])

    @property
    def _scratch_columns(self) -> int:
        """The way back needs dim + 2 momenta of 8 numbers, and a column has 6."""
        return math.ceil(8 * (self.lattice.dim + 2) / 6)

    @property
    def version(self) -> int:
        return self._smeared().version

    @version.setter
    def version(self, version: int) -> None:
        self._followed = None  # a kernel may have written through the address already
        _refuse_write()

    @property
    def _address(self) -> int:  # type: ignore[override]
        return self._smeared()._address

    @property
    def _packed(self) -> NDArray[np.float64]:  # type: ignore[override]
        packed = self._smeared()._packed.view()
        packed.flags.writeable = False
        return packed

    @property
    def links(self) -> Matrices:
        """A read-only copy of this rank's smeared links: (sites, directions, 3, 3)."""
        links = np.array(self._smeared().links)
        links.flags.writeable = False
        return links

    @links.setter
    def links(self, links: Matrices) -> None:
        _refuse_write()

    def _set_rows(self, rows: Matrices) -> None:
        _refuse_write()

    def revert(self, snapshot: NDArray[np.float64]) -> None:
        _refuse_write()


def _refuse_write() -> NoReturn:
    raise InputError("stout links cannot be written. Change the thin field, which they follow.")
