"""Statistics that every method shares. NumPy and SciPy only."""
