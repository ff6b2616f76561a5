"""The command line wins over a run file's table, and options that nothing read are found."""

import json

from support.mpi import run_python


def test_precedence_and_unused_options_on_two_ranks():
    program = """
        import json
        from dos_petsc.runtime import options
        options.set_arguments(["-a_KSP_type", "cg", "-typo", "-1e-3", "-last_rank_only"])
        from dos_petsc.runtime.engine import MPI, PETSc

        options.apply_defaults({"of_an_earlier_run": "1", "a_ksp_type": "bicg"})
        options.apply_defaults({
            "a_ksp_type": "gmres", "a_ksp_max_it": "7", "a_ksp_initial_guess_nonzero": "true",
            "a_ksp_monitor": "false", "mistyped": "x",
        })
        ksp = PETSc.KSP().create()
        ksp.setOptionsPrefix("a_")
        ksp.setFromOptions()
        if MPI.COMM_WORLD.rank == 1:
            PETSc.Options().getBool("last_rank_only")
        found = {
            "ksp": [ksp.getType(), ksp.getTolerances()[3], ksp.getInitialGuessNonzero()],
            "here": options.unused(),
            "anywhere": options.unused(MPI.COMM_WORLD),
            "typo": options.in_effect()["typo"],
        }
        ksp.destroy()
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(found))
    """
    assert json.loads(run_python(program, ranks=2).stdout.splitlines()[0]) == {
        "ksp": ["cg", 7, True],
        "here": ["-last_rank_only", "-mistyped", "-typo"],
        "anywhere": ["-mistyped", "-typo"],
        "typo": "-1e-3",
    }


def test_a_run_file_can_ask_for_the_log():
    program = """
        from dos_petsc.runtime import options
        options.apply_defaults({"log_view": "true"})
        from dos_petsc.runtime.engine import PETSc
        vector = PETSc.Vec().createSeq(3)
        vector.scale(2)
        vector.destroy()
        options.set_arguments(["-given_late", "5"])
        print(options.unused(), flush=True)
    """
    output = run_python(program).stdout
    assert output.startswith("['-given_late']")
    assert "VecScale" in output
