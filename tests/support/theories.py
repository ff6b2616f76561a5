"""Run files of the theories beyond one unimproved mass, for tests."""


def quark(name, mass, count, charge=1):
    return {"name": name, "mass": mass, "count": count, "charge": charge}


def tables(shape, fermions, gauge=None, **method):
    """A run as a dictionary. `fermions` is the table, or its list of quarks."""
    return {
        "lattice": {"shape": list(shape)},
        "fermions": fermions if isinstance(fermions, dict) else {"quarks": list(fermions)},
        "gauge": gauge or {"field": "dynamic", "beta": 3.0},
        **(method or {"canonical": {}}),
    }
