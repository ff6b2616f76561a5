"""Whole jobs in one call. The command line does the same through the same code."""
