"""Arrays that a property returns as copies, and that raise on a write which would be lost.

`field.links[...] *= z` would change a copy and drop it. `u = field.links; u[...] *= z` changes a
copy that the caller keeps, and is allowed. Only the count of references tells the two apart, which
is also how pandas finds chained assignments.
"""

import sys
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T", bound=np.generic)

_WRITERS = (np.copyto, np.put, np.place, np.putmask, np.put_along_axis, np.fill_diagonal)
_TEMPORARY_COUNTS: dict[tuple[str, bool], int] = {}
"""The reference count of a temporary copy, for each way to write to it or to a view of it."""


def guarded_copy(array: NDArray[T], advice: str) -> NDArray[T]:
    """`array`, raising ValueError with this advice on a write that would be lost."""
    guarded = array.view(_Copy)
    guarded._advice = advice
    return guarded


def read_only(array: NDArray[T]) -> NDArray[T]:
    """`array`, locked because other state was derived from it."""
    array.flags.writeable = False
    return array


class _Copy(np.ndarray):
    _advice = ""

    def __setitem__(self, index: Any, value: Any) -> None:
        self._require_kept("item", value)
        super().__setitem__(index, value)

    def fill(self, value: Any) -> None:
        self._require_kept("fill")
        super().fill(value)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in _WRITERS and args and args[0] is self:
            self._require_kept("function")
        return super().__array_function__(function, types, args, kwargs)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **kwargs: Any) -> Any:
        outputs = kwargs.get("out", ())
        if outputs:
            # `field.links *= z` has its output among its inputs, and assigns it afterwards.
            if isinstance(outputs[0], _Copy) and all(x is not outputs[0] for x in inputs):
                outputs[0]._require_kept("out" if outputs[0] is self else "out of another")
            kwargs["out"] = tuple(map(_plain, outputs))
        if "where" in kwargs:
            kwargs["where"] = _plain(kwargs["where"])
        result = getattr(ufunc, method)(*map(_plain, inputs), **kwargs)
        return outputs[0] if len(outputs) == 1 else result

    def __repr__(self) -> str:
        return repr(_plain(self))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _plain(self).__reduce_ex__(protocol)

    def _require_kept(self, way: str, value: Any = None) -> None:
        whole: Any = self if self._advice else self.base
        if not getattr(whole, "_advice", ""):
            return
        references = sys.getrefcount(whole) + (0 if whole is self else sys.getrefcount(self))
        references -= getattr(value, "base", None) is whole  # the view in `a[i] *= z`
        key = (way, whole is self)
        if key not in _TEMPORARY_COUNTS:
            _TEMPORARY_COUNTS[key] = references
        elif references <= _TEMPORARY_COUNTS[key] and not _is_a_local_of_the_writer(self):
            raise ValueError(f"this write would be lost, as it goes to a copy. {whole._advice}")


def _plain(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, _Copy) else value


def _is_a_local_of_the_writer(array: _Copy) -> bool:
    """From Python 3.14 on, the use of a local variable adds no reference."""
    return any(value is array for value in sys._getframe(3).f_locals.values())


def _count_references() -> None:
    """The counts depend on the versions of Python and NumPy, so each way is tried once."""
    for fresh in (
        lambda: guarded_copy(np.zeros(1), "-"),
        lambda: guarded_copy(np.zeros(1), "-")[:],
    ):
        fresh()[0] = 0
        fresh().fill(0)
        np.copyto(fresh(), 0)
        np.negative(0.0, out=fresh())
        np.negative(fresh(), out=fresh())


_count_references()
