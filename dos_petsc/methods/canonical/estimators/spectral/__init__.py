"""The `spectral` estimator: every Z_N[U] from the eigenvalues of the reduced matrix.

    measurement, series     what the chains measure, and its names in the store
    samples, spectra        the stored eigenvalues, and the quarks' weight at any θ
    expansion/              that weight's fugacity expansion, configuration by configuration
    weights, pool           the chains of all couplings and θ as one mixture
    dynamic, free           the average over configurations
    coverage                which couplings carry it, and which to add
    stored/                 ensembles read from files, and the checks on them
    analysis                the tables

Gibbs, Phys. Lett. B172 (1986) 53; Hasenfratz and Toussaint, Nucl. Phys. B371 (1992) 539.
"""
