"""Lists of couplings in the run file."""

import pytest

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run, refused_change


def tables(beta, shape=(4, 4), method="canonical", gauge=None, **keys):
    return {
        "lattice": {"shape": list(shape)},
        "fermions": {"mass": 0.2},
        "gauge": {"beta": beta, **(gauge or {})},
        method: keys,
    }


FILES = {"field": "files", "files": "lat.*"}


@pytest.mark.parametrize(
    ("run", "reason"),
    [
        (tables([3, 4], gauge={"field": "free"}), '"free" has no gauge action'),
        (tables([3, 4], shape=[4]), "one dimension has no plaquettes"),
        (tables([3, 4, 3.0]), "gauge.beta.*lists a value twice"),
        (tables([]), "gauge.beta.*has 0 values"),
        (tables([3, -1]), "gauge.beta.*at least 0"),
        (tables([3, "x"]), "gauge.beta.*must be a number"),
        (tables([3, 4], method="ensemble"), r"\[ensemble\] cannot combine"),
        (tables([3, 4], method="grand_canonical", mu=0.1), r"\[grand_canonical\] cannot combine"),
        (tables([3, 4], gauge=FILES), "stored files have one coupling"),
        (tables(None, gauge=FILES, report_beta=[3]), "does not state the coupling"),
        (tables(3, gauge={"field": "free"}, report_beta=[3]), '"free" has no gauge action'),
        (tables(3, report_beta=[4, 4]), "report_beta.*lists a value twice"),
        (tables([3, 4], report_beta=3.5, estimators="ffa"), 'needs "spectral"'),
        (tables(3, chains=2, estimators=["ffa", "spectral"]), 'serve only "spectral"'),
        (tables(3, chains=2, gauge={"field": "free"}), "dynamic field"),
        (tables([3, 4], flatten=True), "needs canonical.chains"),
        (tables([3], chains=2, flatten=True), "two or more couplings"),
        (tables([0, 1], chains=2, flatten=True), "greater than 0"),
    ],
)
def test_what_cannot_be_combined_is_refused_with_the_reason(run, reason):
    with pytest.raises(InputError, match=reason):
        load_run(run)


@pytest.mark.parametrize(
    ("beta", "keys", "reported"),
    [
        (3, {}, None),
        ([3], {}, (3,)),
        ([4, 0, 3], {}, (4, 0, 3)),
        (3, {"report_beta": 3.5}, (3.5,)),
        ([3, 4], {"report_beta": [3.7, 3.2]}, (3.7, 3.2)),
    ],
)
def test_the_couplings_to_report_at_survive_storing(beta, keys, reported):
    run = load_run(tables(beta, **keys))
    assert run.report_couplings == reported
    assert load_run(run.as_dict()) == run
    assert run.at(5.0) == load_run(tables(5.0))


def test_couplings_can_be_added_to_a_run_and_not_removed():
    def refusal(before, after, **keys):
        return refused_change(load_run(tables(before)), load_run(tables(after, **keys)))

    assert refusal(3, [2, 3]) is None
    assert refusal([3, 4], [4, 3.5, 3], report_beta=[3.2]) is None
    assert "gauge.beta now lacks [4.0]" in refusal([3, 4], [3, 5])
    assert "gauge.beta now lacks [3.0]" in refusal(3, [4, 5])
    assert "gauge.beta was" in refusal([3, 4], 3)
    assert "gauge.beta was" in refusal(3, 4)
