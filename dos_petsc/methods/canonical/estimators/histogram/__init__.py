"""`histogram`: ρ(θ) as the distribution of θ in one unrestricted chain."""
