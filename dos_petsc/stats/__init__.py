"""Statistics that every method shares. NumPy and SciPy only.

`statistics` has the means of Markov chains, `propagation` the errors of functions of them,
`reweighting` combines chains of different weights, and `resolution` says what counts as resolved.
"""
