"""Hybrid Monte Carlo: integrators, tuning and the accept step.

It knows fields and actions by their contracts, and no theory.
"""
