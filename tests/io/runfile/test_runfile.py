import codecs
import json
import math
import re
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run, refused_change
from dos_petsc.io.runfile.keys import KEYS
from support.mpi import ROOT

CLEAN = """\
seed = 7  # Törek's café
[lattice]
shape = [16, 16]
[fermions]
mass = 0.5
flavors = 1
[gauge]
field = "dynamic"
beta = 3.0
[hmc]
thermalization = 50
[canonical]
measurements = 100000
estimators = ["ffa", "number"]
mu = [-0.1, 0.2]
"""
TABLES = {
    "lattice": {"shape": [4, 4]},
    "fermions": {"mass": 0.5},
    "gauge": {"beta": 3.0},
    "canonical": {},
}


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, *overrides):
        path = tmp_path / "my run.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_run(path, overrides)

    return write_and_load


def with_method(method, keys):
    return {name: table for name, table in TABLES.items() if name != "canonical"} | {method: keys}


def test_values_and_defaults(load):
    run = load(CLEAN)
    assert (run.seed, run.lattice.shape, run.method) == (7, (16, 16), "canonical")
    assert (run.fermions.mass, run.fermions.flavors, run.gauge.beta) == (0.5, 1, 3.0)
    assert (run.canonical.measurements, run.canonical.mu) == (100_000, (-0.1, 0.2))
    assert (run.hmc.length, run.hmc.steps, run.gauge.start) == (1.0, None, "cold")


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(CLEAN.encode(name) for name in ("utf-32", "cp1252", "mac-roman")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", " \t\n\n")),
        codecs.BOM_UTF16_BE + CLEAN.replace("\n", "\r\n").encode("utf-16-be"),
        CLEAN.encode() + b"\x1a",
        f"```toml\n{CLEAN}```\n".encode(),
    ],
    ids=lambda data: "",
)
def test_encodings_and_line_ends(load, data):
    assert load(data) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("mass", "Mass"),
        ("[gauge]", "[GAUGE]"),
        ("flavors", "flavours"),
        ("thermalization", "thermalisation"),
        ("beta", "β"),
        ("3.0", "3"),
        ("3.0", "3."),
        ("0.5", ".5"),
        ("0.5", '"0.5"'),
        ("0.5", "5.d-1"),
        ("100000", "1e5"),
        ("100000", "100_000"),
        ("[16, 16]", '"16x16"'),
        ("[16, 16]", '"16 × 16"'),
        ("[16, 16]", '"16^2"'),
        ("[16, 16]", "16x16"),
        ('"dynamic"', "Dynamic  # with links"),
        ('"dynamic"', "“dynamic”"),
        ('"dynamic"', '"ｄｙｎａｍｉｃ"'),
        ('["ffa", "number"]', "[number, FFA]"),
        ('["ffa", "number"]', '"ffa, number"'),
        ("-0.1, 0.2", "−0.1, .2"),
        ("mass = ", "mass\u00a0=\u00a0"),
    ],
)
def test_other_spellings(load, clean, typed):
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("0.5", "0,1", "line 5, `mass = 0,1`: the comma is ambiguous; write 0.1"),
        ("0.5", '"0,1"', "fermions.mass = '0,1': a comma"),
        ("100000", "100,000", "comma is ambiguous"),
        ("100000", "100.000", "100.000 is ambiguous as a count"),
        ("100000", "100 000", "no separator"),
        ("-0.1, 0.2", "0,1, 0,2", "lists a value twice"),
        ("-0.1, 0.2", "0,05", "line 15"),
        ("mass", "mas", "unknown key 'fermions.mas'; did you mean 'mass'?"),
        ("flavors", "nf", "did you mean 'flavors'?"),
        ("[hmc]", "[hcm]", "did you mean 'hmc'?"),
        ("flavors", "beta", "beta belongs under [gauge]"),
        ("flavors", "seed", "seed belongs at the top"),
        ("flavors", "zzz", "[fermions] takes action, mass, flavors"),
        ("flavors", "Mass", "fermions.mass is given twice"),
        ("flavors", "mass", "given twice"),
        ("mass = 0.5", "", "fermions.mass is missing"),
        ("mass = 0.5", "mass =", "the value is missing"),
        ("mass = 0.5", "mass: 0.5", "write key = value"),
        ("beta = 3.0", "", "gauge.beta is missing"),
        ("beta = 3.0", 'beta = 3\nstart = "C:\\Users\\me"', "write / between folders"),
        ("beta = 3.0", 'beta = 3\nstart = "data\\new"', "write / and not \\"),
        ('"dynamic"', '"dynamical"', 'did you mean "dynamic"?'),
        ("[hmc]", "[[hmc]]", "hmc must be a table"),
        ("[hmc]", "[ensemble]\n[hmc]", "has [canonical] and [ensemble]"),
        ("[16, 16]", '[4, 4]\nmesh = "a.toml"', "both given"),
        (CLEAN, "# nothing", "is empty"),
        (CLEAN, "\0\1\2" * 9 + "abc" * 50, "not a text file"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_faults_name_the_file_and_the_cause(load, clean, typed, message):
    with pytest.raises(InputError, match=r"my run\.toml: .*" + re.escape(message)):
        load(CLEAN.replace(clean, typed))


def test_a_path_in_an_unknown_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load(CLEAN.replace("3.0", '3.0\nstart = "café"').encode("cp1252"))


@pytest.mark.parametrize(
    "override",
    [
        *(f"lattice.shape={shape}" for shape in ("4x5", "[0,4]", "[-4]", "2^5", "[]", "[4.5]")),
        *(f"fermions.mass={mass}" for mass in ("0", "-1", "nan", "inf", "1e-200", "true", "[1]")),
        *(
            f"canonical.intervals={edges}"
            for edges in ("0", "[0]", "[0,0.6,0.4,1.047]", "[0,3.14]")
        ),
        *(f"canonical.intervals={edges}" for edges in ("[0.1,1.047]", "[0,nan,1.047]", "1e9")),
        *(f"canonical.{key}" for key in ("lambdas=[]", "lambdas=[1,1]", "lambdas=0", "max_n=-1")),
        *(f"canonical.{key}" for key in ("measurements=0", "measurements=2.5", "mu=[150]")),
        *(f"canonical.{key}" for key in ("estimators=[]", "sampler=metropolis")),
        *(f"gauge.{key}" for key in ("beta=-1", "theta=0.5", "files=*.ildg", "field=files")),
        *(f"lattice.{key}" for key in ("ranks=0", "ranks=3", "grid=[2]", "grid=[3,1]")),
        *("seed=-1", "fermions.flavors=0", "fermions.flavors=65", "hmc.steps=0", "hmc.length=0"),
    ],
)
def test_limits_name_the_key(override):
    with pytest.raises(InputError, match=override.partition("=")[0].replace("field", "files")):
        load_run(TABLES, [override])


@pytest.mark.parametrize(
    ("method", "overrides", "key"),
    [
        ("ensemble", ["gauge.field=files", "gauge.files=*"], "gauge.field"),
        ("ensemble", ["ensemble.save_format=milc"], "save_format"),
        ("ensemble", ["gauge.field=free", "ensemble.save_every=5"], "save_every"),
        ("canonical", ["gauge.field=free", "gauge.start=hot"], "gauge.start"),
        ("canonical", ["gauge.field=files", "gauge.files=*", "canonical.estimators=ffa"], "estim"),
        ("canonical", ["lattice.ranks=2", "lattice.grid=2x2"], "lattice.grid"),
        ("grand_canonical", [], "grand_canonical.mu is missing"),
        (
            "grand_canonical",
            [f"grand_canonical.{key}" for key in ("mu=0.1", "x_max=4", "intervals=[0,1,2]")],
            "x_max",
        ),
    ],
)
def test_senseless_combinations(method, overrides, key):
    with pytest.raises(InputError, match=key):
        load_run(with_method(method, {}), overrides)


def test_defaults_follow_the_lattice():
    def canonical(*overrides):
        return load_run(TABLES, overrides).canonical

    assert canonical("lattice.shape=4^4").estimators == ("ffa", "number", "spectral")
    assert canonical("lattice.shape=16³×4").estimators == ("ffa", "number")
    assert canonical("gauge.field=files", "gauge.files=*").estimators == ("spectral",)
    assert canonical("lattice.shape=4", "canonical.max_n=99").max_n == 6
    assert canonical("canonical.intervals=[0, 0.5, 1.05]").intervals == (0, 0.5, math.pi / 3)
    assert load_run(TABLES | {"gauge": {}}, ["lattice.shape=4"]).gauge.field == "dynamic"
    assert load_run(TABLES, ["lattice.grid=2x2"]).lattice.ranks == 4
    ensemble = with_method("ensemble", {})
    assert load_run(ensemble).ensemble.save_format == "hdf5"
    assert load_run(ensemble, ["lattice.shape=4^4"]).ensemble.save_format == "ildg"


def test_paths_are_relative_to_the_run_file(tmp_path, monkeypatch):
    folder = tmp_path / "my [runs]"
    folder.mkdir()
    (tmp_path / "a mesh.toml").write_text("Shape = '6x2'", "utf-16")
    (tmp_path / "typed").touch()
    text = CLEAN.replace("shape = [16, 16]", 'mesh = "../a mesh.toml"')
    (folder / "run.toml").write_text(text.replace("3.0", '3.0\nstart = "a field"'), "utf-8")
    monkeypatch.chdir(tmp_path)
    run = load_run("my [runs]/run.toml")
    assert (run.lattice.shape, run.gauge.start) == ((6, 2), str(folder / "a field"))
    run = load_run(folder / "run.toml", ["gauge.start=typed", "lattice.shape=2x2"])
    assert (run.lattice.shape, run.gauge.start) == ((2, 2), str(tmp_path / "typed"))
    files = ["gauge.start=cold", "gauge.field=files", "canonical.estimators=spectral"]
    run = load_run(folder / "run.toml", [*files, "gauge.files=*.ildg"])
    assert run.gauge.files == f"{tmp_path}/my [[]runs]/*.ildg"
    assert load_run(run.as_dict()) == run
    with pytest.raises(InputError, match=r"lattice.mesh: .*absent: cannot be read"):
        load_run(folder / "run.toml", ["lattice.mesh=absent"])


def test_petsc_options(load):
    text = CLEAN + '[petsc]\n-log_view = true\nhmc.ksp_type = "cg"\nhmc_ksp_rtol = 1e-9\n'
    assert load(text, "petsc.hmc_ksp_type=cr").petsc == {
        "log_view": "true",
        "hmc_ksp_type": "cr",
        "hmc_ksp_rtol": "1e-09",
    }


@pytest.mark.parametrize("override", ["mass=1", "fermions=1", "fermions.mass", "seed.a=1", "=1"])
def test_a_malformed_override_is_quoted(override):
    with pytest.raises(InputError, match=f"--set {override}: "):
        load_run(TABLES, [override])


def test_numpy_values_are_taken_and_the_mapping_is_left_alone():
    tables = TABLES | {"seed": np.int64(3), "canonical": {"mu": np.array([0.25, 0.5])}}
    run = load_run(tables, ["fermions.mass=2"])
    assert (run.seed, run.canonical.mu, TABLES["fermions"]) == (3, (0.25, 0.5), {"mass": 0.5})


@given(
    st.integers(0, 2**63 - 1),
    st.floats(1e-6, 1e3),
    st.lists(st.sampled_from([2, 4, 6]), min_size=1, max_size=4),
    st.sampled_from(["canonical.mu", "grand_canonical.mu", "ensemble.theta"]),
)
def test_a_run_survives_json(seed, mass, shape, key):
    overrides = [f"seed={seed}", f"fermions.mass={mass!r}", f"lattice.shape={shape}", f"{key}=-.5"]
    run = load_run(with_method(key.partition(".")[0], {}), overrides)
    assert (run.seed, run.fermions.mass, list(run.lattice.shape)) == (seed, mass, shape)
    assert load_run(json.loads(json.dumps(run.as_dict()))) == run


@pytest.mark.parametrize(
    "override",
    [
        *("seed=2", "lattice.shape=4x6", "fermions.mass=0.5000001", "fermions.flavors=1"),
        *("gauge.beta=3.1", "gauge.field=free", "gauge.start=hot", "hmc.steps=5", "hmc.length=2"),
        *("hmc.thermalization=1", "canonical.intervals=9", "canonical.lambdas=[0,1]"),
        *("canonical.estimators=ffa", "canonical.measurements=1999", "canonical.spectral_every=2"),
    ],
)
def test_a_change_of_physics_is_refused_by_its_key(override):
    reason = refused_change(load_run(TABLES), load_run(TABLES, [override]))
    assert reason.startswith(override.partition("=")[0] + " was ")


def test_changes_that_samples_allow():
    overrides = ["canonical.measurements=2001", "canonical.max_n=3", "canonical.mu=0.1"]
    wanted = load_run(TABLES, [*overrides, "lattice.ranks=2", "petsc.log_view=true"])
    assert refused_change(load_run(TABLES), wanted) is None
    assert "[ensemble]" in refused_change(wanted, load_run(with_method("ensemble", {})))


@pytest.mark.parametrize("path", sorted((ROOT / "meshes").glob("*.toml")), ids=lambda p: p.stem)
def test_a_mesh_has_the_shape_of_its_name(path):
    shape = load_run(TABLES, [f"lattice.mesh={path}"]).lattice.shape
    assert "x".join(map(str, shape)) == path.stem


def test_the_manual_has_the_keys_of_the_schema():
    """If not: ./dos python docs/site/keys.py"""
    page = (ROOT / "docs/run-file.md").read_text("utf-8")
    regenerated = runpy.run_path(str(ROOT / "docs/site/keys.py"))["regenerated"]
    assert regenerated(page) == page
    assert regenerated(page.replace("| `200` |", "| `201` |")) == page
    for table in filter(None, KEYS):
        section = page.partition(f"### `[{table}]`")[2].partition("\n##")[0]
        assert all(f"`{key}`" in section for key in KEYS[table])


def test_the_example_in_the_manual_is_a_run_file(load):
    page = (ROOT / "docs/run-file.md").read_text("utf-8")
    assert load(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]).method == "canonical"
