"""From any estimator's canonical sums Z_N to the tables of the results.

An estimator fills a `terms.CanonicalSums` and hands it to `tables`. `real_mu` sums the fugacity
expansion, `tail` bounds the terms that are not resolved, `zeros` finds the Lee-Yang zeros, and
`coexistence` a first-order transition. `reasons` says why values are unresolved.
"""
