"""Checkpoint parts: few of them, and none lost to a folder listing that lags."""

import shutil
from pathlib import Path

import h5py
import pytest

from dos_petsc.errors import InputError, RunError
from dos_petsc.io.store import folder, read_samples
from dos_petsc.runner import journal, stages
from dos_petsc.runtime.engine import MPI
from support.full_disk import room_for
from support.mpi import run_python
from support.toy_runs import numbers, terminate_at, walk

ALONE = MPI.COMM_SELF


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    directory = tmp_path_factory.mktemp("unbroken")
    assert walk(directory, ALONE)
    return numbers(directory)


def measurements(directory):
    return sorted(directory.glob("samples.parts/*group*[0-9].h5"))


def hide(monkeypatch, hidden):
    """Leave out of every listing the paths for which `hidden` is true."""
    glob = Path.glob
    monkeypatch.setattr(Path, "glob", lambda *given: (p for p in glob(*given) if not hidden(p)))


@pytest.mark.parametrize("oldest", [0, 1])
def test_a_listing_without_the_newest_parts_loses_nothing(unbroken, tmp_path, monkeypatch, oldest):
    """It lacks the pilot's measurements too, or only those of the main stage."""
    glob = Path.glob

    def hidden(path):
        return path in sorted(glob(tmp_path, "samples.parts/*group*[0-9].h5"))[oldest:]

    hide(monkeypatch, hidden)
    assert walk(tmp_path, ALONE)
    assert numbers(tmp_path) == unbroken


def test_a_part_that_cannot_be_seen_at_all_stops_the_merge(unbroken, tmp_path):
    output = tmp_path / "out"

    def take_away(stage, done, total):
        if (stage, done) == ("main", total) and len(measurements(output)) == 2:
            newest = measurements(output)[-1]
            newest.rename(tmp_path / newest.name)

    with pytest.raises(RunError, match=r"chain 0 .* 12 steps, but .* only 0"):
        walk(output, ALONE, progress=take_away)
    assert not read_samples(output).finished
    shutil.move(next(tmp_path.glob("*.h5")), output / "samples.parts")
    assert walk(output, ALONE, before_step=lambda *_: pytest.fail("a step was made again"))
    assert numbers(output) == unbroken


@pytest.mark.parametrize("unseen", [-1, 3])
def test_a_resumed_run_keeps_the_parts_that_it_did_not_see(tmp_path, monkeypatch, unseen):
    """Raising `measurements` merges the parts. One is not listed: the last, or an earlier one."""
    assert not walk(tmp_path, ALONE, before_step=terminate_at(0, 3), checkpoint_every=0)
    stored, part = numbers(tmp_path), measurements(tmp_path)[unseen]
    run = read_samples(tmp_path).run
    longer = run.model_copy(
        update={"ensemble": run.ensemble.model_copy(update={"measurements": 99})}
    )
    with monkeypatch.context() as patch:
        hide(patch, lambda path: path == part)
        folder.begin(tmp_path, longer, [])
    assert numbers(tmp_path) == stored
    assert folder.histories(tmp_path, "main")[0].checkpoint.stop == 4


def test_a_store_that_only_looks_empty_is_not_discarded(unbroken, tmp_path, monkeypatch):
    assert not walk(tmp_path, ALONE, before_step=terminate_at(1, 6))
    stored = numbers(tmp_path)
    with monkeypatch.context() as patch:
        hide(patch, lambda path: "group" in path.name)
        folder.discard_if_empty(tmp_path)
    assert numbers(tmp_path) == stored
    assert walk(tmp_path, ALONE) and numbers(tmp_path) == unbroken


@pytest.mark.parametrize(("chains", "steps"), [(1, 40), (14, 3)])
def test_the_number_of_parts_is_bounded(tmp_path, monkeypatch, chains, steps):
    """Long chains pile up measurements, and short ones states as well."""
    monkeypatch.setattr(journal, "MOST_PARTS", 3, raising=False)
    size, counts = {"chains": chains, "steps": steps}, []

    def count(key, index):
        counts.append(len(list(tmp_path.glob("often/samples.parts/*"))))
        if len(counts) == 40:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        walk(tmp_path / "often", ALONE, checkpoint_every=0, before_step=count, **size)
    assert max(counts) <= 13  # two stages: their lists of chains, 3 + 1 and 3 + 3 + 1
    assert sum(chain.steps for chain in read_samples(tmp_path / "often").stages["main"]) == 35
    assert walk(tmp_path / "often", ALONE, before_step=count, **size)
    assert len(counts) == 4 + chains * steps + 1  # Only the step that failed was made again.
    assert walk(tmp_path / "once", ALONE, **size)
    assert numbers(tmp_path / "often") == numbers(tmp_path / "once")


def test_a_week_of_checkpoints_is_copied_only_a_few_times(monkeypatch):
    monkeypatch.setattr(journal, "join_parts", lambda *_: None)
    lattice = type("Lattice", (), {"comm": ALONE})
    log, parts, copied, week = journal.Journal(Path("a"), lattice, 60, dict), {}, 0, 7 * 24 * 60
    for minute in range(week):
        part = Path(str(minute))
        log._keep(part, parts, ".h5")
        copied += 0 if part in parts else list(parts.values())[-1]
        assert len(parts) <= journal.MOST_PARTS
    assert sum(parts.values()) == week and copied < 10 * week


def test_many_parts_are_merged_between_turns(unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "FEW_PARTS", 1)
    monkeypatch.setattr(stages, "MIN_TURN_STEPS", 4)
    assert not walk(tmp_path, ALONE, before_step=terminate_at(1, 6))
    assert len(measurements(tmp_path)) == 1
    assert walk(tmp_path, ALONE) and numbers(tmp_path) == unbroken


@pytest.mark.parametrize("write", ["_write_states", "_write_series", "_keep"])
def test_a_disk_that_fills_during_a_checkpoint_loses_no_earlier_one(
    unbroken, tmp_path, monkeypatch, write
):
    original, steps = getattr(journal.Journal, write), []

    def cramped(*arguments):
        with room_for(5000 if len(steps) > 8 else 10**9):
            original(*arguments)

    with monkeypatch.context() as patch, pytest.raises(RunError, match="Make room"):
        patch.setattr(journal, "MOST_PARTS", 2)
        patch.setattr(journal.Journal, write, cramped)
        walk(tmp_path, ALONE, checkpoint_every=0, before_step=lambda *at: steps.append(at))
    assert read_samples(tmp_path).stages["main"][0].steps >= 4
    assert not list(tmp_path.rglob("*.aside"))
    assert walk(tmp_path, ALONE) and numbers(tmp_path) == unbroken


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_store_that_is_open_in_h5py_is_read_and_extended(unbroken, tmp_path, mode):
    assert walk(tmp_path, ALONE, steps=5)
    with h5py.File(tmp_path / "samples.h5", mode) as file:
        assert read_samples(tmp_path).finished
        assert walk(tmp_path, ALONE) and numbers(tmp_path) == unbroken
        assert file.attrs["format"] == 1


def test_a_store_that_may_not_be_read_is_not_called_damaged(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    assert walk(tmp_path, ALONE, steps=3)
    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(InputError, match=r"cannot read .*samples\.h5: Permission denied"):
        read_samples(tmp_path)


@pytest.mark.slow
def test_rank_0_need_not_list_what_another_rank_wrote(unbroken, tmp_path):
    run_python(
        """
        import sys
        from pathlib import Path
        from dos_petsc.runtime.engine import MPI
        from dos_petsc.runner import journal
        from dos_petsc.runner import stages
        from support.toy_runs import walk

        journal.MOST_PARTS, stages.MIN_TURN_STEPS, stages.folder.FEW_PARTS = 2, 4, 9
        glob = Path.glob
        Path.glob = lambda *given: (path for path in glob(*given) if "group1" not in path.name)
        assert walk(Path(sys.argv[1]), MPI.COMM_WORLD, checkpoint_every=0)
        """,
        tmp_path,
        ranks=2,
    )
    assert numbers(tmp_path) == unbroken


def test_a_store_that_was_marked_finished_with_steps_missing_is_completed(unbroken, tmp_path):
    assert not walk(tmp_path, ALONE, before_step=terminate_at(1, 6))
    folder.finish(tmp_path, {}, goals={})
    assert not read_samples(tmp_path).finished
    assert walk(tmp_path, ALONE) and numbers(tmp_path) == unbroken
