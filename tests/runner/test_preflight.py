import pytest

from dos_petsc.errors import InputError
from dos_petsc.io.gauge import write_links
from dos_petsc.io.runfile import load_run
from dos_petsc.runner import memory
from dos_petsc.runner.preflight import check_run
from support import gauge_bytes


def run(*overrides):
    tables = {"lattice": {"shape": [4, 4]}, "fermions": {"mass": 0.5}, "gauge": {"beta": 3}}
    return load_run(tables | {"canonical": {}}, overrides)


@pytest.fixture
def eight_gigabytes(monkeypatch):
    monkeypatch.setattr(memory, "machine_limit", lambda: 8 * 10**9)
    monkeypatch.setattr(memory, "process_limit", lambda: None)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["lattice.shape=64^4"], r"about 10\d\.\d GB .* the lattice.* 8\.0 GB; .*lattice\.ranks"),
        (["lattice.shape=16^3x4", "canonical.estimators=spectral"], 'leave "spectral" out'),
        (["canonical.measurements=1e10"], r"the samples.*canonical\.measurements"),
    ],
)
def test_a_run_that_cannot_fit_is_refused_with_its_estimate(eight_gigabytes, overrides, message):
    with pytest.raises(InputError, match=message):
        check_run(run(*overrides))


def test_ranks_on_one_machine_share_its_memory(eight_gigabytes):
    large = run("lattice.shape=32^3x16")
    assert check_run(large, 64, [memory.this_node((0, 1))]) == []
    with pytest.raises(InputError, match="on 4 rank"):
        check_run(large, 4, [memory.this_node((0, 1, 2, 3))])
    assert (
        check_run(
            run("lattice.shape=32^3x16", "lattice.ranks=4"), 4, [memory.this_node((0, 1, 2, 3))]
        )
        == []
    )


def test_a_ulimit_counts(eight_gigabytes, monkeypatch):
    monkeypatch.setattr(memory, "process_limit", lambda: 10**9)
    with pytest.raises(InputError, match="ulimit"):
        check_run(run("lattice.shape=32^3x16"))


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/memory.max": "1000000\n",
        },
        {
            "proc/self/cgroup": "5:cpu:/other\n4:memory:/docker/abc\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000000\n",
            "sys/fs/cgroup/memory/other/memory.limit_in_bytes": "5\n",
        },
    ],
)
def test_control_groups_bound_the_memory(tmp_path, files):
    assert memory.machine_limit(tmp_path) > 10**8
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.machine_limit(tmp_path) == 10**6


def test_the_ranks_must_make_whole_lattices():
    with pytest.raises(InputError, match="mpiexec -n 2"):
        check_run(run("lattice.ranks=2"), ranks=3)


def test_the_start_file_is_checked(tmp_path):
    start = f"gauge.start={tmp_path / 'field'}"
    with pytest.raises(InputError, match=r"gauge\.start .*field: cannot be read"):
        check_run(run(start))
    write_links(tmp_path / "field", gauge_bytes.random_links((4, 4)), (4, 4), "hdf5")
    assert check_run(run(start)) == []
    with pytest.raises(InputError, match="holds a 4x4 field, but the lattice is 2x8"):
        check_run(run(start, "lattice.shape=2x8"))


def test_an_ensemble_is_checked(tmp_path):
    ensemble = run("gauge.field=files", f"gauge.files={tmp_path / '*'}")
    with pytest.raises(InputError, match=r"gauge\.files: no gauge file"):
        check_run(ensemble)
    links = gauge_bytes.random_links((4, 4))
    for number in (1, 2):
        write_links(tmp_path / str(number), links, (4, 4), "hdf5", number)
    assert check_run(ensemble) == []
    write_links(tmp_path / "copy", links, (4, 4), "hdf5", 2)
    assert "1 file(s) repeat" in check_run(ensemble)[0]
    (tmp_path / "notes").write_text("beta = 3")
    with pytest.raises(InputError, match="notes: is not"):
        check_run(ensemble)


def test_each_node_is_held_to_its_own_limit():
    large = run("lattice.shape=32^3x16")  # about 3.3 GB a rank
    first = memory.Node("first", (0,), 4 * 10**9, None)
    assert check_run(large, 5, [first, memory.Node("large", (1, 2, 3, 4), 16 * 10**9, None)]) == []
    with pytest.raises(InputError, match="on small this machine"):
        check_run(large, 2, [first, memory.Node("small", (1,), 2 * 10**9, None)])


def test_idle_ranks_take_no_share_of_memory():
    nodes = [memory.Node("first", (0, 1), 800, None), memory.Node("second", (2,), 900, 300)]
    assert [memory.least_share(nodes, working) for working in (1, 2, 3)] == [800, 400, 300]


@pytest.mark.parametrize(
    ("steps", "rho", "warns"), [(4, 0.15, False), (5, 0.15, True), (100, 0.125, False)]
)
def test_smearing_that_roughens_the_links_draws_a_warning(steps, rho, warns):
    stout = [f"fermions.stout_steps={steps}", f"fermions.stout_rho={rho}"]
    warnings = check_run(run("lattice.shape=4^4", *stout))
    assert ["by 5.38" in text for text in warnings] == [True] * warns  # |1 − 16 × 0.15|⁵


def test_a_gauge_action_on_free_links_draws_a_warning():
    free = ["gauge.field=free", "gauge.beta=0"]
    assert check_run(run(*free)) == check_run(run("gauge.action=symanzik")) == []
    (warning,) = check_run(run(*free, "gauge.action=symanzik"))
    assert warning.startswith("gauge.action has no effect")


def quarks(*masses_and_counts):
    pairs = enumerate(masses_and_counts)
    return {"quarks": [{"name": f"q{i}", "mass": m, "count": n} for i, (m, n) in pairs]}


@pytest.mark.parametrize(
    ("fermions", "measured"),
    [
        ({"mass": 1, "flavors": 1}, 4660),
        ({"mass": 1, "flavors": 8}, 6470),
        ({"mass": 0.05, "flavors": 0.5}, 5450),
        ({"mass": 1, "flavors": 1, "stout_steps": 4}, 7300),
        (quarks((1, 4), (1.1, 4), (1.2, 4)), 6870),
        (quarks((0.1, 2), (0.3, 1)) | {"stout_steps": 2}, 8560),
    ],
)
def test_the_estimate_covers_the_measured_memory(fermions, measured):
    """In bytes a site: the peak resident memory of [ensemble] on 12⁴, less that on 4⁴."""
    tables = {"lattice": {"shape": [12] * 4}, "gauge": {"beta": 6}, "ensemble": {}}
    model = load_run(tables | {"fermions": fermions}).model
    assert measured < memory.site_bytes(model) < 1.4 * measured
