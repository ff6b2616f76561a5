"""Solves, traces, determinants and spectra. They know an operator by `fermions.contract`."""
