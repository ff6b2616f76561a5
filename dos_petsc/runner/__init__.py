"""Chains, spread over groups of ranks, run into the sample store.

The clock decides which group runs which chain and when checkpoints are made. It never decides a
number, because a chain's step depends only on its state and its own random streams.
"""
