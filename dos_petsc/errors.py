"""The exceptions that users see: one for bad input, and one for a failure while running."""


class InputError(ValueError):
    """The input is at fault. The message names the file or key, and the fix (exit status 2)."""


class RunError(RuntimeError):
    """Something failed while running (exit status 1)."""


class ConvergenceError(RunError):
    """A solve or an eigenproblem did not converge, so there is no number to give."""
