"""The terms of the action, a file for each, and the `contract` that they all keep.

A new one subclasses `contract.Action`, and is chosen in `terms.py`.
"""
