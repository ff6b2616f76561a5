"""The kernels must run on every node, whatever flags the login node's environment holds."""

import sys

import pytest

from support.mpi import ROOT, run_command

HARMFUL = "-march=native -mavx2 -mbmi2 -mcpu=native -xHost -axCORE-AVX512 -Ofast -ffast-math"


@pytest.mark.parametrize("variable", ["CFLAGS", "CPPFLAGS", "LDFLAGS", "CC"])
def test_flags_for_one_processor_or_for_inexact_arithmetic_are_left_out(tmp_path, variable):
    compiler = tmp_path / "cc"
    compiler.write_text(f'#!/bin/sh\necho "$*" >> {tmp_path}/calls\n')
    compiler.chmod(0o755)
    env = {"CC": str(compiler)}
    env[variable] = f"{env.get(variable, '')} {HARMFUL} -m64 -DKEPT"
    build = [sys.executable, "setup.py", "build_ext", "-f", "-t", tmp_path, "-b", tmp_path]
    run_command(build, cwd=ROOT, env=env)
    calls = (tmp_path / "calls").read_text().splitlines()
    portable = [set(call.split()) for call in calls if "portable" in call]
    assert len(portable) == 2  # to compile, and to link
    assert set.union(*portable) & {*HARMFUL.split(), "-m64", "-DKEPT"} == {"-m64", "-DKEPT"}
