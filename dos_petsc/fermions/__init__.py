"""Fermion operators: a folder for each discretisation, and the `contract` that they all keep.

A new one subclasses `contract.FermionOperator`, and is named here and in `model.DISCRETISATIONS`.
"""

from dos_petsc.fermions.contract import FermionOperator
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fermions.wilson.operator import WilsonOperator

OPERATORS: dict[str, type[FermionOperator]] = {"staggered": DiracOperator, "wilson": WilsonOperator}
"""By the value of `fermions.action` in the run file."""
