"""The names under which chains store what `spectral` measures."""

IDENTITY_PREFIX = "schwinger_dyson_"
"""Of the residuals of a stored ensemble's identities. Files measured without β have none."""


def series_name(quantity: str, mass_number: int = 0) -> str:
    """`spectral_ln_xi` for the first of `model.masses`, `spectral_ln_xi_2` for the second, …"""
    return f"spectral_{quantity}" + (f"_{mass_number + 1}" if mass_number else "")
