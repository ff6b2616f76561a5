"""Two flavours of Wilson quarks on dynamic links: values from dense matrices, with their errors."""

import numpy as np

from support.theories import tables

CASES = {
    "1d": {
        "theory": ([4], 0.25, {"field": "dynamic"}),
        "n": [0, 3, 6],
        "canonical": {
            "ln_z": ([0, -1.75065324, -6.0759584], 1e-7),
            "condensate": ([-8.39202269, -6.76843698, -4.8], 1e-7),
        },
        "mu": 0.1,
        "grand_canonical": {"quark_number": (1.04176146, 1e-7), "condensate": (-7.71942406, 1e-7)},
    },
    "2d": {
        "theory": ([2, 2], 0.3, {"field": "dynamic", "beta": 3.0}),
        "n": [0, 3, 6, 9],
        "canonical": {
            "ln_z": ([0, -2.972215, -7.561333, -13.897619], [1e-7, 0.005461, 0.005982, 0.004458]),
            "condensate": (
                [-4.924727, -4.374077, -3.855025, -3.356617],
                [0.001288, 0.001289, 0.000866, 0.000464],
            ),
            "plaquette": (
                [0.226738, 0.249615, 0.248602, 0.238679],
                [0.000975, 0.001567, 0.001557, 0.001162],
            ),
        },
        "mu": 0.2,
        "grand_canonical": {
            "quark_number": (0.418102, 0.001926),
            "condensate": (-4.833798, 0.001568),
            "plaquette": (0.230405, 0.001048),
        },
    },
}


def wilson_run(shape, mass, gauge, flavors=2, **method):
    return tables(shape, {"action": "wilson", "mass": mass, "flavors": flavors}, gauge, **method)


def pulls(table, wanted):
    """Of every resolved value, in units of the two errors together. There must be some."""
    found = []
    for column, (value, error) in wanted.items():
        ours = table[column]
        found += [*((ours.value - value) / np.hypot(ours.total_error, error))[ours.resolved]]
    assert found, "nothing is resolved, so nothing would be compared"
    return np.abs(found)
