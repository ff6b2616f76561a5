"""The eigenvalues of the reduced matrix, which give det D at every chemical potential."""
