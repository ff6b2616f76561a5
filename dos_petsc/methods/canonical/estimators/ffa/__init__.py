"""`ffa`, the functional fit approach: ρ(θ) from restricted means of θ at several λ."""
