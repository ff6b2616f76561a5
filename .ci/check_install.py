"""Usage: check_install.py PROGRAM [LAUNCHER...]. Fails unless an installed dos-petsc gets it right.

Runs the paper's case and a small case of every theory, in the working directory. A launcher, such
as `mpiexec -n 2`, starts the small cases. This script needs only Python's standard library.
"""

import json
import math
import subprocess
import sys
from pathlib import Path

import check_paper

THEORIES = Path(__file__).parent / "theories"

# Value and error at N = 3, from an independent Monte Carlo with dense determinants.
REFERENCES = {
    "staggered": {"ln_z": (-0.338341, 0.000765), "condensate": (-1.774641, 0.003303)},
    "rooted_stout": {"ln_z": (-1.513747, 0.005013), "condensate": (-1.799414, 0.00286)},
    "wilson": {"ln_z": (-2.972215, 0.005461), "condensate": (-4.374077, 0.001289)},
    "thirring": {"ln_z": (-7.496373, 0.015927), "condensate": (-0.723325, 0.000861)},
    "gross_neveu": {"ln_z": (-3.920797, 0.003992), "condensate": (-0.50685, 0.000388)},
}
MAX_SIGMAS = 4
MAX_RELATIVE_ERROR = 0.06  # so that no result passes by a wide error bar


def output(*command: str | Path) -> str:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def compare(theory: str) -> None:
    rows = json.loads(Path(theory, "results.json").read_text())["canonical"]["spectral"]
    (row,) = (row for row in rows if row["n"] == 3)
    for quantity, (reference, reference_error) in REFERENCES[theory].items():
        if (ours := row[quantity]) is None:
            sys.exit(f"{theory}: {quantity} is not resolved")
        error = math.hypot(ours["error"], ours["systematic"], reference_error)
        sigmas = abs(ours["value"] - reference) / error
        print(
            f"{theory:13}{quantity:11}{ours['value']:.4f} against {reference:.4f}, "
            f"error {error:.4f}: {sigmas:.1f} sigma"
        )
        if not sigmas <= MAX_SIGMAS:
            sys.exit(f"{theory}: {quantity} is wrong")
        if not error <= MAX_RELATIVE_ERROR * abs(reference):
            sys.exit(f"{theory}: the error of {quantity} is too large")


def main(program: str, *launcher: str) -> None:
    print(output(program, "doctor"), end="")

    Path("paper.toml").write_text(output(program, "examples", "paper"))
    output(program, "run", "paper.toml", "--output", "sampled")
    output(program, "exact", "paper.toml", "--output", "exact")
    check_paper.main("sampled", "exact")

    for theory in REFERENCES:
        run_file = THEORIES / f"{theory}.toml"
        output(*launcher, program, "run", run_file, "--output", theory, "--no-report")
        compare(theory)


if __name__ == "__main__":
    main(*sys.argv[1:])
