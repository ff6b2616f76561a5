"""Runs one case in this process, and prints its figures as JSON.

python -m dos_petsc.benchmark.case MODULE.FUNCTION ARGUMENTS_AS_JSON [PETSc options]
"""

import json
import sys
from importlib import import_module

from dos_petsc.errors import InputError, RunError
from dos_petsc.runtime import launch, options, threads


def main(name: str, arguments: str, *petsc_words: str) -> int:
    threads.use_one_blas_thread()
    options.set_arguments(petsc_words)
    module, function = name.split(".")
    try:
        case = getattr(import_module(f"dos_petsc.benchmark.{module}"), function)
        row = case(**json.loads(arguments))
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    if launch.launched_rank() == 0:
        print(json.dumps(row))
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
