"""The two kinds of failure that users are told apart: bad input, and a run that broke."""


class InputError(ValueError):
    """The input is at fault. The message names the file or key, and the mend (exit status 2)."""


class RunError(RuntimeError):
    """Something failed while running (exit status 1)."""


class ConvergenceError(RunError):
    """A solve or an eigenproblem did not converge, so there is no number to give."""
