"""`llr`: ρ(θ) from a `search` in each interval for the λ that flattens it."""
