"""U(1) links, the auxiliary field of the Thirring model."""
