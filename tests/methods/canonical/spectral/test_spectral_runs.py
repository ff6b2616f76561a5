"""Whole runs with the `spectral` estimator, against closed forms and dense references."""

import numpy as np
import pytest

import dos_petsc
from dos_petsc.exact import solve
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.canonical.estimators.spectral import analysis as spectral
from dos_petsc.methods.canonical.estimators.spectral.measurement import cheapest_spacing, is_due

# (N, ln Z_N, condensate), computed elsewhere in high precision.
FREE = {
    ((16, 16), 0.1): [
        (1, -0.1501727914647, -1.202813302319),
        (48, -281.1035076672, -0.2622634498744),
        (95, -896.917947633, -0.004713309653745),
        (96, -914.2011770022, 0.0),
    ],
    ((4, 4, 4, 4), 0.2): [
        (10, -1.591950790406, -0.7846736127336),
        (192, -452.3247488126, -0.2982108618641),
        (383, -1506.761461963, -0.001331843061881),
    ],
    ((8, 48), 0.05): [
        (1, -0.3454907718057, -1.48795832455),
        (24, -395.0123953474, -0.1392494257332),
        (47, -1253.283383504, -0.00441127630523),
        (48, -1298.116655377, 0.0),
    ],
}
# 4 x 4 at beta = 3, m = 0.5 from dense determinants: values, then errors. N = 0, 3, 6, 9; mu = 0.2.
COLD = {
    ("canonical", "ln_z"): ([0, -6.306903, -13.119159, -20.396024], [1e-9, 0.0096, 0.0169, 0.0204]),
    ("canonical", "condensate"): (
        [-4.096111, -3.586638, -3.058527, -2.533277],
        [0.00083, 0.00161, 0.00241, 0.00271],
    ),
    ("canonical", "plaquette"): (
        [0.240502, 0.253576, 0.258696, 0.258887],
        [0.00065, 0.00100, 0.00144, 0.00163],
    ),
    ("grand_canonical", "quark_number"): ([0.060058], [0.00057]),
    ("grand_canonical", "condensate"): ([-4.085742], [0.00085]),
    ("grand_canonical", "plaquette"): ([0.240766], [0.00065]),
}


def tables(shape, mass, gauge, flavors=2, **canonical):
    return {
        "lattice": {"shape": list(shape)},
        "fermions": {"mass": mass, "flavors": flavors},
        "gauge": gauge,
        "canonical": {"estimators": ["spectral"], **canonical},
    }


def dynamic(shape, mass, beta, thermalization, **canonical):
    run = tables(shape, mass, {"field": "dynamic", "beta": beta}, **canonical)
    return run | {"hmc": {"thermalization": thermalization}}


@pytest.mark.parametrize(("shape", "mass"), FREE)
def test_free_fermions_up_to_saturation(shape, mass, tmp_path):
    run = tables(shape, mass, {"field": "free"}, max_n=1000, mu=[0.3])
    results = dos_petsc.run(run, tmp_path, report=False)
    found, exact = results.table("canonical", "spectral"), solve(load_run(run))
    n, ln_z, condensate = zip(*FREE[shape, mass], strict=True)
    assert found["ln_z"].value[list(n)] == pytest.approx(ln_z, rel=1e-9)
    assert found["condensate"].value[list(n)] == pytest.approx(condensate, abs=1e-9)
    for section in ("canonical", "density", "grand_canonical"):
        assert len(results.table(section, "spectral")) > 1
        for name, column in list(results.table(section, "spectral").items())[1:]:
            expected = exact.tables[section]["exact"][name].value
            assert column.value == pytest.approx(expected, rel=1e-8, abs=1e-9), (section, name)


@pytest.mark.parametrize(
    ("shape", "released", "present"), [((4, 4), 2, 2), ((4, 4, 4, 4), 5, 2), ((4, 4, 4, 12), 4, 4)]
)
def test_a_run_that_the_release_began_keeps_its_spacing(shape, released, present):
    tables = dynamic(shape, 0.1, 5.0, 0)
    for algorithm, spacing in ((1, released), (2, present)):
        run = load_run(tables | {"hmc": {"algorithm": algorithm}})
        assert [index for index in range(20) if is_due(run, index)] == [*range(0, 20, spacing)]


def test_the_spacing_follows_the_cost_and_storage_grows_as_a_logarithm():
    def run(shape, **canonical):
        return load_run(dynamic(shape, 0.1, 5.0, 0, **canonical))

    spacings = [
        cheapest_spacing(run(shape).model) for shape in [(4, 4), (6, 6, 6, 4), (8, 8, 8, 4)]
    ]
    assert 1 <= spacings[0] < spacings[1] < spacings[2]
    many = run((16, 4), intervals=50, lambdas=20)
    due = np.cumsum([is_due(many, index) for index in range(1 << 14)])
    assert due[0] == 1
    assert due[-1] - due[len(due) // 2] == pytest.approx(
        due[len(due) // 2] - due[len(due) // 4], abs=1
    )
    assert due[-1] < 400
    assert [is_due(run((4, 4), spectral_every=3), index) for index in range(4)] == [1, 0, 0, 1]


def pulls(analysis):
    """By section and column; NaN where a result is unresolved."""
    found = {}
    for (section, name), (values, errors) in COLD.items():
        column = analysis.tables[section]["spectral"][name]
        found[section, name] = np.abs(column.value - values) / np.hypot(column.total_error, errors)
    return found


@pytest.mark.slow
def test_cold_two_dimensional_qcd_agrees_with_dense_determinants(tmp_path):
    run = dynamic(
        (4, 4), 0.5, 3.0, 100, intervals=2, lambdas=2, measurements=4000, max_n=9, mu=[0.2]
    )
    results = dos_petsc.run(run, tmp_path, report=False)
    assert results.table("canonical", "spectral")["ln_z"].error.max() < 0.1
    assert all((column < 4).all() for column in pulls(results.analysis).values())
    # The broken twin: the same chains, taken to have been made with one flavour.
    run["fermions"]["flavors"] = 1
    chains = dos_petsc.read_samples(tmp_path).stages["main"]
    broken = pulls(spectral.analyze(load_run(run), chains))
    assert broken["canonical", "ln_z"][1] > 4
    assert broken["canonical", "condensate"][0] > 4


@pytest.mark.slow
def test_three_estimators_agree_in_deconfined_four_dimensional_qcd(tmp_path):
    run = dynamic((4, 4, 4, 4), 0.1, 5.4, 100, flavors=1, intervals=6, lambdas=2, measurements=300)
    run["canonical"] |= {"estimators": ["ffa", "number", "spectral"], "max_n": 12}
    canonical = dos_petsc.run(run, tmp_path, report=False).analysis.tables["canonical"]
    assert canonical["spectral"]["ln_z"].resolved.all()
    assert canonical["number"]["ln_z"].resolved[1]
    for other in ("ffa", "number"):
        for name in ("ln_z", "condensate", "plaquette"):
            ours, theirs = canonical["spectral"][name], canonical[other][name]
            error = np.hypot(ours.total_error, theirs.total_error)
            rows = theirs.resolved
            assert rows[0]
            assert (np.abs(ours.value - theirs.value) <= 4 * error)[rows].all(), (other, name)
