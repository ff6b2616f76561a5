"""The canonical method: Z_N as the Fourier moments of ρ(θ) = Z(μ = iθ / N_T).

`plan` says which chains a run has, and `sampling` runs them, as a `dynamic_chain` or a
`free_chain`. `analysis` hands them to the `estimators`, whose Z_N become tables in `sums`.
`moments` is what the estimators that integrate ρ(θ) share, and `compare` sets all side by side.
"""
