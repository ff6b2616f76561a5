"""`number`: ρ(θ) from its measured slope, the quark number at imaginary μ.

`series` fits, `density` integrates the fit, and `order` chooses where the series ends. `taylor`
gives the cumulants at μ = 0 with no sum over N.
"""
