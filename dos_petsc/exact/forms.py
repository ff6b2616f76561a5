"""Which closed form belongs to a model, and the columns that its means make."""

from collections.abc import Iterable, Sequence
from typing import Any

from dos_petsc.exact import free, one_dimension
from dos_petsc.exact.partition_function import PartitionFunction
from dos_petsc.exact.thirring import ThirringChain
from dos_petsc.model import Model


def approximations(model: Model, max_n: int) -> Iterable[PartitionFunction]:
    """The one exact form at whole powers, and otherwise ever longer series."""
    if model.is_free:
        return free.approximations(model, max_n)
    form = ThirringChain if model.four_fermi else one_dimension.OneDimension
    return one_dimension.approximations(model, max_n, form)


def mean_columns(model: Model, traces: Sequence[Any]) -> dict[str, Any]:
    """The condensates, and those observables of the field that follow the traces."""
    count = len(model.determinants)
    of_field = dict(zip(model.field_observables, traces[count:], strict=False))
    return model.condensate_columns(traces[:count]) | of_field
