"""A real scalar, the auxiliary field of the Gross–Neveu model."""
