"""`number` on a table of the quark number at imaginary μ that another program measured.

`conventions` turns its units into ours, `points` folds it into the range that symmetry leaves,
`order` chooses the fit, and `analysis` gives the results.
"""
