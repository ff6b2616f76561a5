import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dos_petsc.io.store import read_samples
from dos_petsc.runner import journal, stages
from dos_petsc.runner.claims import claimed
from dos_petsc.runner.stopping import StopRequest
from dos_petsc.runtime.engine import MPI
from support.mpi import run_python
from support.toy_runs import Walk, numbers, terminate_at, walk

ALONE = MPI.COMM_SELF


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    directory = tmp_path_factory.mktemp("unbroken")
    assert walk(directory, ALONE)
    return numbers(directory)


def test_the_store_holds_what_the_chains_gave(unbroken, tmp_path):
    seen = []
    walk(tmp_path, ALONE, progress=lambda *report: seen.append(report))
    chains = read_samples(tmp_path).stages["main"]
    assert [chain.series["count"].tolist() for chain in chains] == [list(range(3, 13))] * 5
    assert len(np.unique([chain.series["sum"] for chain in chains])) > 90
    assert (seen[0], seen[-1]) == (("pilot", 0, 4), ("main", 60, 60))
    assert [path.name for path in tmp_path.iterdir()] == ["samples.h5"]


@pytest.mark.parametrize("kind", [Walk, type("Forgetful", (Walk,), {"restore": lambda *_: None})])
def test_a_stopped_run_resumes_to_the_same_numbers_unless_it_forgets(unbroken, tmp_path, kind):
    assert not walk(tmp_path, ALONE, before_step=terminate_at(1, 6))
    assert [chain.steps for chain in read_samples(tmp_path).stages["main"]] == [12, 7, 0, 0, 0]
    assert walk(tmp_path, ALONE, kind=kind)
    assert (numbers(tmp_path) == unbroken) == (kind is Walk)


def test_a_crash_loses_only_what_came_after_the_last_checkpoint(unbroken, tmp_path):
    def crash(key, index):
        if (key, index) == (0, 9):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        walk(tmp_path, ALONE, before_step=crash, checkpoint_every=0)
    assert read_samples(tmp_path).stages["main"][0].steps == 9
    assert len(list(tmp_path.glob("samples.parts/*.state.h5"))) == 2  # the pilot's, and the newest
    assert walk(tmp_path, ALONE) and numbers(tmp_path) == unbroken


def test_a_wall_time_that_is_already_over_still_advances(tmp_path):
    for steps in (1, 2):
        assert not walk(tmp_path, ALONE, stop=StopRequest(deadline=0))
        assert read_samples(tmp_path).stages["pilot"][0].steps == steps


def test_an_extended_run_equals_a_longer_one(unbroken, tmp_path):
    assert walk(tmp_path, ALONE, steps=5) and walk(tmp_path, ALONE)
    assert numbers(tmp_path) == unbroken and len(read_samples(tmp_path).sessions) == 2


def test_long_chains_advance_in_turns(unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(stages, "MIN_TURN_STEPS", 4)
    assert not walk(tmp_path, ALONE, before_step=terminate_at(1, 6))
    assert [chain.steps for chain in read_samples(tmp_path).stages["main"]] == [8, 7, 4, 4, 4]
    assert walk(tmp_path, ALONE) and numbers(tmp_path) == unbroken


def test_warnings_while_sampling_are_shown_once_and_stored(tmp_path):
    with pytest.warns(UserWarning, match="careful") as shown:
        walk(tmp_path, ALONE, before_step=lambda *_: warnings.warn("careful", stacklevel=1))
    assert len(shown) == 1 and read_samples(tmp_path).sessions[0]["warnings"] == ["careful"]


def test_memory_stays_far_below_the_samples(tmp_path, monkeypatch):
    class Wide(Walk):
        def step(self, index):
            return super().step(index) | {"wide": np.zeros(0 if self.key else 2**15)}

    monkeypatch.setattr(journal, "MEMORY_BYTES", 2**21)
    tracemalloc.start()
    walk(tmp_path, ALONE, steps=120, chains=1, kind=Wide)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < read_samples(tmp_path).stages["main"][0].series["wide"].nbytes / 3


@settings(max_examples=20)
@given(st.integers(0, 12), st.integers(1, 4), st.randoms(use_true_random=True))
def test_every_chain_is_claimed_once_in_any_order(tmp_path_factory, count, groups, random):
    board = tmp_path_factory.mktemp("parts") / "claims"
    working = [claimed(list(range(count)), group, groups, board) for group in range(groups)]
    taken = []
    while working:
        group = random.choice(working)
        if (chain := next(group, None)) is None:
            working.remove(group)
        else:
            taken.append(chain)
    assert sorted(taken) == list(range(count))


def test_a_fast_group_takes_the_work_of_a_slow_one(tmp_path):
    slow, fast = (claimed(list(range(8)), group, 2, tmp_path / "claims") for group in (0, 1))
    assert (next(slow), list(fast), list(slow)) == (0, [1, 3, 5, 7, 6, 4, 2], [])


@pytest.mark.parametrize("ranks", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_any_spread_and_any_split_resume_each_other(unbroken, tmp_path, ranks):
    """One rank's checkpoint goes on in one group of all ranks, then in two groups, then alone."""
    assert not walk(tmp_path / "mixed", ALONE, before_step=terminate_at(0, 5))
    run_python(
        """
        import sys
        from pathlib import Path
        from dos_petsc.runtime.engine import MPI
        from dos_petsc.runner import states
        from support.toy_runs import terminate_at, walk

        states.PIECE_BYTES = 100
        world, root = MPI.COMM_WORLD, Path(sys.argv[1])
        half, last = world.size // 2, world.rank == world.size - 1
        assert walk(root / "spread", world)
        assert not walk(root / "mixed", world, split=world.size, before_step=terminate_at(1, 7))
        assert not walk(root / "mixed", world, split=half, before_step=terminate_at(1, 9))
        # A signal to the last rank alone stops the others, which would never end.
        stop = terminate_at(1, 4) if last else None
        assert not walk(root / "endless", world, split=half, steps=10**9, before_step=stop)
        """,
        tmp_path,
        ranks=ranks,
    )
    assert numbers(tmp_path / "spread") == unbroken
    assert walk(tmp_path / "mixed", ALONE) and numbers(tmp_path / "mixed") == unbroken
