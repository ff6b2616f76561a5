"""The fugacity expansion of single configurations, W[U](θ) = Σ_N Z_N[U] e^{iNθ}.

factors       splits W by charge, and by whole or fractional power
polynomial    expands a factor with whole powers
fractional    expands one with fractional powers
product       multiplies the expansions, and projects on triality zero
coefficients  Z_N[U], its mass derivatives and their numerical errors
"""
