"""Grand canonical values for two flavours, computed by other programs."""

from typing import NamedTuple


class Free(NamedTuple):
    shape: tuple
    mass: float
    mu: float
    split: str
    phase: float
    ln_rho: dict


class OneDimension(NamedTuple):
    """On four sites."""

    mass: float
    mu: float
    quark_number: float
    condensate: float
    phase: dict


FREE = [
    Free(
        (4, 4),
        0.1,
        0.05,
        "direct",
        7.60369729e-97,
        {100: -0.4137436, 200: -1.6249519, 400: -6.1032876, 800: -20.6026877, 1600: -59.4245487},
    ),
    Free(
        (2, 2),
        2.0,
        0.5,
        "direct",
        0.036430867,
        {2: -0.2950821, 4: -1.1339663, 8: -4.040321, 16: -12.6620307, 32: -34.525141},
    ),
    Free(
        (4, 4),
        0.5,
        0.3,
        "even-odd",
        0.0927096255,
        {2: -0.4235183, 4: -1.6294156, 8: -5.8031689, 16: -18.0460166, 32: -48.4734598},
    ),
]
ONE_DIMENSION = [
    OneDimension(
        0.05, 0.04, 0.7291196736, -0.9521083807, {"direct": 1.04310351e-29, "even-odd": 0.916254781}
    ),
    OneDimension(
        0.5, 0.3, 0.9442083376, -4.3957693352, {"direct": 2.33307874e-07, "even-odd": 0.320223375}
    ),
    OneDimension(
        1.5, 0.9, 0.3170103654, -3.1520626726, {"direct": 0.00207135818, "even-odd": 0.304208977}
    ),
]
# 4 x 4 at beta = 3, m = 0.5 and mu = 0.2, from dense determinants: value and error.
TWO_DIMENSIONS = {
    "quark_number": (0.060058, 0.000574),
    "condensate": (-4.085742, 0.000849),
    "plaquette": (0.240766, 0.000648),
}
# 4 x 2 at beta = 10, m = 0.5 and mu = 0.2, from the canonical sums of `spectral`.
DECONFINED = {
    "quark_number": (2.5270, 0.0076),
    "condensate": (-2.4102, 0.0054),
    "plaquette": (0.6675, 0.0013),
}
