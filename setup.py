"""What pyproject.toml cannot say: how to compile the kernels, and where the examples ship."""

import platform
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_py import build_py

SOURCES = Path("dos_petsc/kernels/c")
FLAGS = ["-O3", "-g0", "-std=gnu11", "-fno-math-errno", "-ffp-contract=fast"]

# One library for each set of vector instructions. The package picks among them at run time.
VARIANTS = {"portable": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    VARIANTS["avx2"] = ["-mavx2", "-mfma"]
    VARIANTS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"]


class BuildWithExamples(build_py):
    """Copies the run files in drivers/ into the built package."""

    def run(self) -> None:
        super().run()
        for source in Path("drivers").glob("*.toml"):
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
    cmdclass={"build_py": BuildWithExamples},
    options={"build_ext": {"parallel": len(VARIANTS)}},
)
