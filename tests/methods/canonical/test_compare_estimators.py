"""The driver that compares the estimators."""

from support.mpi import ROOT, run_python


def test_with_no_time_to_spend_each_estimator_makes_its_shortest_run(tmp_path):
    arguments = ["--seconds", "0", "--cases", "paper", "--estimators", "histogram", "spectral"]
    done = run_python(ROOT / "drivers/compare_estimators.py", *arguments, cwd=tmp_path)
    reach = {row[1]: int(row[2]) for row in map(str.split, done.stdout.splitlines()[1:])}
    assert 2 <= reach["histogram"] <= 5
    assert reach["spectral"] == 96
    assert not list(tmp_path.iterdir())
