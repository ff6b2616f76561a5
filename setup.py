"""What pyproject.toml cannot say: how to compile the kernels, and where the examples ship."""

import platform
import re
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

SOURCES = Path("dos_petsc/kernels/c")
FLAGS = ["-O3", "-g0", "-std=gnu11", "-fno-math-errno", "-ffp-contract=fast"]

# One library for each set of vector instructions. The package picks among them at run time.
VARIANTS = {"portable": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    FLAGS.append("-march=x86-64")  # A site's compiler may have a later default.
    VARIANTS["avx2"] = ["-mavx2", "-mfma"]
    VARIANTS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"]


# Flags that tie a library to the processor that built it: -march=native, -mavx2, Intel's -xHost.
MACHINE_FLAG = re.compile(
    r"-m(?!32$|64$|abi=|llvm$|tune=|no-omit-|branch-protection|macos).+|-a?x(?!c$).+|-tp=.+"
)
# Flags that let the compiler drop the checks for NaN, or change the arithmetic.
INEXACT_FLAG = re.compile(
    r"-Ofast|-fast|-f(fast|finite|associative|reciprocal|unsafe)-math.*|-fp-model=fast.*"
    r"|-fsingle-precision-constant"
)


class BuildPortably(build_ext):
    """Leaves those flags out, whether they come from CFLAGS, LDFLAGS, CC or Python's own build."""

    def build_extensions(self) -> None:
        for name in ("compiler_so", "linker_so"):
            command = getattr(self.compiler, name)
            command[:] = [
                word
                for word in command
                if not (MACHINE_FLAG.fullmatch(word) or INEXACT_FLAG.fullmatch(word))
            ]
        super().build_extensions()


class BuildWithExamples(build_py):
    """Copies the run files and tables in drivers/ into the built package."""

    def run(self) -> None:
        super().run()
        for source in [*Path("drivers").rglob("*.toml"), *Path("drivers").rglob("*.csv")]:
            target = Path(self.build_lib, "dos_petsc", "examples", source.name)
            self.mkpath(str(target.parent))
            self.copy_file(str(source), str(target))


setup(
    # Plain shared libraries for ctypes: they use neither Python.h, nor PETSc, nor MPI.
    ext_modules=[
        Extension(
            f"dos_petsc.kernels._{name}",
            sources=[str(SOURCES / f"{name}.c")],
            depends=sorted(str(header) for header in SOURCES.glob("*.h")),
            extra_compile_args=FLAGS + instructions,
            libraries=["m"],
        )
        for name, instructions in VARIANTS.items()
    ],
    cmdclass={"build_ext": BuildPortably, "build_py": BuildWithExamples},
    options={"build_ext": {"parallel": len(VARIANTS)}},
)
