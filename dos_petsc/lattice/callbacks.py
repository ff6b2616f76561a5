"""Carries an exception out of the kernels' calls back into Python.

ctypes cannot raise through C: it hands the exception to `sys.unraisablehook` and goes on. A `try`
in the callback would not do, as a Ctrl-C that arrives in C is raised before its first line.
"""

import copy
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from dos_petsc.errors import RunError
from dos_petsc.kernels.library import Kernels

OUT_OF_STEP = (
    "an exchange between the ranks of this lattice was interrupted, so they are out of step. "
    "Make a new Lattice, on a new communicator."
)


def wrapped(kernels: Kernels, wrap: Callable[[Callable[..., Any]], Callable[..., Any]]) -> Kernels:
    """A copy of the kernels, with `wrap` applied to each."""
    functions = {name: f for name, f in vars(kernels.c).items() if name.startswith("dos_")}
    copied: Any = copy.copy(kernels)
    copied.c = SimpleNamespace(**{name: wrap(f) for name, f in functions.items()})
    return copied  # type: ignore[no-any-return]


class CallbackGuard:
    """Watches the callbacks of one split lattice.

    After a failure the ranks are out of step. The callbacks must then stop communicating, so that
    the kernel returns, and the lattice refuses further work.
    """

    def __init__(self) -> None:
        self._callbacks: list[Callable[..., None]] = []
        self._unraised: list[Any] = []
        self._broken = False

    def watch(self, callback: Callable[..., None]) -> Callable[..., None]:
        """Note a function that ctypes will call, and give it back."""
        self._callbacks.append(callback)
        return callback

    @property
    def failed(self) -> bool:
        """Whether a callback has raised."""
        return self._broken or (bool(self._unraised) and any(map(self._is_ours, self._unraised)))

    def guarded(self, kernels: Kernels) -> Kernels:
        """The same kernels, each raising what its callbacks raised."""
        return wrapped(kernels, self._raising)

    def _is_ours(self, report: Any) -> bool:
        # Python 3.13 names the callback in the message, and no longer gives the object.
        return report.object in self._callbacks or "ctypes callback" in (report.err_msg or "")

    def _raising(self, kernel: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            if self.failed:
                raise RunError(OUT_OF_STEP)
            hook = sys.unraisablehook
            try:
                sys.unraisablehook = self._unraised.append
                return kernel(*arguments)
            finally:
                sys.unraisablehook = hook
                if self._unraised:
                    self._raise_ours(hook)

        return call

    def _raise_ours(self, hook: Callable[[Any], Any]) -> None:
        self._broken = self.failed
        reports, self._unraised = self._unraised, []
        for report in reports:
            if self._is_ours(report):
                raise report.exc_value
            hook(report)
