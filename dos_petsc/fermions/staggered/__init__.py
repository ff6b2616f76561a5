"""Staggered (Kogut–Susskind) quarks: all that knows their phases, their K or their time slices."""
