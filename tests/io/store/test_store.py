from contextlib import closing

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from dos_petsc.errors import InputError, RunError
from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import folder, lock, read_samples
from dos_petsc.io.store.archive import Archive, Record
from dos_petsc.io.store.writer import write_archive
from support.full_disk import room_for

TABLES = {
    "lattice": {"shape": [2, 2]},
    "fermions": {"mass": 0.5},
    "gauge": {"beta": 3},
    "ensemble": {"measurements": 10},
}
RUN = load_run(TABLES)


@pytest.fixture
def store(tmp_path):
    folder.begin(tmp_path, RUN, [])
    folder.declare_stage(tmp_path, "stage", "main", [{"chain": 0}, {"chain": 1}], 10)
    return tmp_path


@pytest.fixture
def one_chain(tmp_path):
    folder.begin(tmp_path, RUN, [])
    folder.declare_stage(tmp_path, "stage", "main", [{"chain": 0}], 10)
    return tmp_path


def add_stretch(store, start, stop, state=True, series=True):
    """Chain 0 measures its step's number."""
    if state:
        with write_archive(store / f"samples.parts/{start}-{stop}.state.h5", {}) as writer:
            slots = {"at": writer.put(("main", "state", "at"), np.array(stop))}
            writer.records.append(Record("main", 0, stop=stop, state=slots))
    if series:
        with write_archive(store / f"samples.parts/{start}-{stop}.h5", {}) as writer:
            slots = {"step": writer.put(("main", "series", "step"), np.arange(start, stop))}
            writer.records.append(Record("main", 0, start, stop, series=slots))


def stored_steps(store):
    return read_samples(store).stages["main"][0].series["step"].tolist()


DTYPES = st.sampled_from([bool, np.int64, np.uint64, np.float32, float, complex])


@settings(max_examples=15)
@given(st.lists(arrays(DTYPES, array_shapes(min_dims=0, min_side=0)), max_size=5))
def test_arrays_of_one_name_come_back_bit_for_bit(tmp_path_factory, originals):
    path = tmp_path_factory.mktemp("archive") / "a.h5"
    with write_archive(path, {"note": "é"}) as writer:
        for chain, array in enumerate(originals):
            slot = writer.put(("a/b", "state", "sites/x"), array)
            writer.records.append(Record("a/b", chain, state={"x": slot}))
    with closing(Archive(path)) as archive:
        header, records = archive.contents()
        copies = [archive.read(record.state["x"]) for record in records]
    assert header == {"note": "é"}
    assert [(a.shape, a.dtype, a.tobytes()) for a in copies] == [
        (a.shape, a.dtype, a.tobytes()) for a in originals
    ]


def test_stretches_join_and_merge_into_one_file(store):
    for start, stop in [(0, 3), (3, 7), (0, 5), (5, 10), (11, 12)]:
        add_stretch(store, start, stop)
    before = read_samples(store)
    assert stored_steps(store) == list(range(10)) and not before.finished
    assert (before.stages["main"][1].steps, before.stages["main"][1].series) == (0, {})
    folder.finish(store, {}, {})
    assert [path.name for path in store.iterdir()] == ["samples.h5"]
    assert stored_steps(store) == list(range(10))
    assert not read_samples(store).finished  # for chain 1 is behind
    assert folder.histories(store, "main")[0].checkpoint.stop == 10


def test_a_kill_between_two_files_of_a_checkpoint_leaves_the_last_one(store):
    add_stretch(store, 0, 3)
    add_stretch(store, 3, 7, series=False)
    (store / "samples.parts/.3-7.h5.0123.aside").write_bytes(b"half a file")
    assert not folder.begin(store, RUN, [])
    assert folder.histories(store, "main")[0].checkpoint.stop == 3
    add_stretch(store, 3, 8)
    folder.tidy(store, {})
    assert {path.name for path in (store / "samples.parts").iterdir()} == {
        "stage.h5",
        "0-3.h5",
        "3-8.h5",
        "3-8.state.h5",
    }


def test_parts_left_by_a_kill_during_the_merge_count_once(one_chain):
    store = one_chain
    add_stretch(store, 0, 4)
    add_stretch(store, 4, 10)
    left = (store / "samples.parts/4-10.h5").read_bytes()
    folder.finish(store, {}, {})
    (store / "samples.parts").mkdir()
    (store / "samples.parts/4-10.h5").write_bytes(left)
    assert stored_steps(store) == list(range(10))
    assert folder.begin(store, RUN, []) and not (store / "samples.parts").exists()


@pytest.mark.parametrize("room", [0, 100, 3000, 9000])
def test_a_full_disk_harms_nothing(store, room):
    add_stretch(store, 0, 3000)
    before = {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    for write in (
        lambda: add_stretch(store, 3000, 6000, False),
        lambda: folder.finish(store, {}, {}),
    ):
        with pytest.raises(RunError, match="Make room"), room_for(room):
            write()
    assert {path: path.read_bytes() for path in store.rglob("*") if path.is_file()} == before


def test_changed_physics_is_refused_and_more_measurements_are_not(store):
    folder.finish(store, {}, {})
    assert folder.begin(store, RUN, [])
    with pytest.raises(InputError, match=r"fermions\.mass was 0\.5 and is now 0\.6"):
        folder.begin(store, load_run(TABLES, ["fermions.mass=0.6"]), [])
    with pytest.raises(InputError, match="observables"):
        folder.begin(store, RUN, ["loop"])
    with pytest.raises(InputError, match="other chains"):
        folder.declare_stage(store, "again", "main", [{"chain": 0}], 10)
    assert not folder.begin(store, load_run(TABLES, ["ensemble.measurements=20"]), [])
    assert read_samples(store).run.ensemble.measurements == 20


def test_damage_is_reported_and_never_read_as_numbers(store):
    add_stretch(store, 0, 1000)
    folder.finish(store, {}, {})
    path = store / "samples.h5"
    good = path.read_bytes()
    flipped = bytearray(good)
    flipped[good.index(np.arange(500, 510).tobytes())] ^= 1
    for content in (b"", b"text", good[: len(good) // 2], flipped):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"samples\.h5 is damaged"):
            read_samples(store)
    path.write_bytes(good)
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 2
    with pytest.raises(InputError, match="has format 2"):
        read_samples(store)
    with pytest.raises(InputError, match=r"holds no samples\.h5"):
        read_samples(store / "elsewhere")


def test_a_folder_takes_one_run_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0)
    with (
        lock.folder_lock(tmp_path),
        pytest.raises(InputError, match="another run"),
        lock.folder_lock(tmp_path),
    ):
        pass
    with lock.folder_lock(tmp_path), pytest.raises(InputError, match="--output"):
        lock.make_folder(tmp_path / ".lock")
