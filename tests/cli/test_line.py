import pytest

from dos_petsc.cli import line, main
from dos_petsc.cli.arguments import duration


@pytest.mark.parametrize(
    ("words", "petsc"),
    [
        ("run a.toml -hmc_ksp_type cg -log_view", "-hmc_ksp_type cg -log_view"),
        ("-ksp_type cg run a.toml", "-ksp_type cg"),
        ("-log_view run a.toml", "-log_view"),
        ("run -ksp_type cg a.toml", "-ksp_type cg"),
        ("run -some_flag a.toml", "-some_flag"),
        ("run -help a.toml", "-help"),
        ("run -log_view :log.txt a.toml", "-log_view :log.txt"),
        ("run a.toml -eps_target -1e-3 --no-report", "-eps_target -1e-3"),
        ("run a.toml -ksp_monitor --set seed=2", "-ksp_monitor"),
        ("run a.toml -ksp_type=cg", "-ksp_type cg"),
    ],
)
def test_options_with_one_dash_go_to_petsc(words, petsc):
    arguments, theirs = line.parse(words.split())
    assert (arguments.command, arguments.file.name, theirs) == ("run", "a.toml", petsc.split())


def test_our_options_take_values_that_begin_with_a_dash():
    arguments, theirs = line.parse(["measure", "-log_view", "a.ildg", "--mass", "-1e-3"])
    assert (arguments.files, arguments.mass, theirs) == (["a.ildg"], "-1e-3", ["-log_view"])
    arguments, _ = line.parse(["run", "--output", "-x y", "--set", "a=1", "--set=b=2", "--", "-r"])
    assert (arguments.output.name, arguments.overrides) == ("-x y", ["a=1", "b=2"])
    assert arguments.file.name == "-r"


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("0", 0), (".5", 0.5), ("1e3", 1000), ("15m", 900), ("01:30:05", 5405), ("1-00:00:00", 86400)],
)
def test_durations(text, seconds):
    assert duration(text) == seconds


@pytest.mark.parametrize(
    ("words", "culprit"),
    [
        ("sample a.toml", "sample"),
        ("run", "RUN.toml"),
        ("run a.toml --outptu x", "--outptu"),
        ("run a.toml -output x", "--output"),
        ("run a.toml --wall-time -3", "--wall-time"),
        ("run a.toml --checkpoint-every nan", "--checkpoint-every"),
        ("run absent.toml", "absent.toml"),
        ("analyze absent", "absent"),
    ],
)
def test_a_wrong_line_gets_status_2_and_one_message(words, culprit, capsys):
    assert main(words.split()) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("error:") == 1 and culprit in err and "Traceback" not in err


@pytest.mark.parametrize("words", ["", "-h", "-help", "run -help", "analyze --help"])
def test_help(words, capsys):
    assert main(words.split()) == 0
    assert capsys.readouterr().out.startswith("usage: dos-petsc")
