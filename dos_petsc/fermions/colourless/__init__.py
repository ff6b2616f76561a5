"""Staggered fermions without colour: on U(1) links, or with a scalar added to their mass."""
