"""A model made real on a lattice: its operators, its sampler at imaginary μ, and measurements."""
