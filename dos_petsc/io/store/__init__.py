"""The sample store: all that passes from sampling to analysis.

An output folder holds `samples.h5` and, until the run finishes, a folder `samples.parts` of files
in the same format, which hold the checkpoints. No file changes once it has its name, so a kill
or a full disk can lose only what was being written.
"""

from dos_petsc.io.store.samples import (
    OBSERVABLE_PREFIX,
    ChainSamples,
    Samples,
    observable_series,
    read_samples,
)

__all__ = ["OBSERVABLE_PREFIX", "ChainSamples", "Samples", "observable_series", "read_samples"]
