"""Imports point one way, and the parts that promise to work without PETSc do."""

import ast
import graphlib
import re
from importlib.util import resolve_name

import pytest

from support.mpi import ROOT, run_python

# A part may import the parts on earlier lines, and neither later ones nor those beside it.
LAYERS = [
    ["errors", "copies"],
    ["estimates"],
    ["runtime", "stats", "model"],
    ["io", "ffa"],
    ["exact"],
    ["kernels"],
    ["lattice"],
    ["fields"],
    ["fermions"],
    ["solvers"],
    ["actions"],
    ["hmc", "runner"],
    ["sampling"],
    ["methods"],
    ["report"],
    ["api"],
    ["benchmark"],
    ["cli"],
    ["__init__", "__main__"],
]
HEIGHT = {part: height for height, parts in enumerate(LAYERS) for part in parts}
WITHOUT_ENGINE = {"errors", "copies", "estimates", "stats", "model", "ffa", "exact", "io", "report"}
BINDINGS = ("mpi4py", "petsc4py", "slepc4py")
ENGINE = "dos_petsc.runtime.engine"


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


SOURCES = {module_name(p): p.read_text() for p in sorted((ROOT / "dos_petsc").rglob("*.py"))}


def imports(module, source):
    """The full name of everything that a module imports, inside functions too."""
    package = module.rpartition(".")[0]
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def faults(module, source):
    part = module.split(".")[1]
    for name in imports(module, source):
        top, _, rest = name.partition(".")
        other = rest.partition(".")[0]
        height = HEIGHT.get(other, HEIGHT["__init__"])
        if top in BINDINGS and module != ENGINE:
            yield f"{module} takes {name} from elsewhere than the engine"
        elif top == "dos_petsc" and other != part and height >= HEIGHT[part]:
            yield f"{module} imports {name}, which is not below it"


def test_imports_point_one_way():
    assert [fault for module in SOURCES for fault in faults(module, SOURCES[module])] == []


def test_the_closed_forms_share_no_code_with_what_they_check():
    allowed = ("errors", "estimates", "exact", "io.runfile", "model")
    shared = [
        name
        for module in SOURCES
        for name in imports(module, SOURCES[module])
        if module.startswith("dos_petsc.exact.") and name.startswith("dos_petsc.")
    ]
    assert [
        name for name in shared if not name.removeprefix("dos_petsc.").startswith(allowed)
    ] == []


@pytest.mark.parametrize(
    "source",
    [
        "import dos_petsc.cli",
        "from dos_petsc import solvers",
        "from dos_petsc import run",
        "from ..io import store",
        "def later():\n    from dos_petsc.exact import solve",
        "from petsc4py import PETSc",
    ],
)
def test_a_wrong_import_is_found(source):
    assert list(faults("dos_petsc.ffa.example", source))


def test_only_its_own_folder_knows_a_discretisation():
    allowed = ("dos_petsc.fermions.", "dos_petsc.__init__", "dos_petsc.benchmark.")
    knowing = [
        module
        for module in SOURCES
        if any(".fermions.staggered" in name for name in imports(module, SOURCES[module]))
    ]
    assert [module for module in knowing if not module.startswith(allowed)] == []


def test_hmc_knows_no_theory():
    known = {
        ".".join(name.split(".")[1:3])
        for module in SOURCES
        for name in imports(module, SOURCES[module])
        if module.startswith("dos_petsc.hmc.")
    }
    theory = ("model", "fields", "fermions", "solvers", "actions")
    assert {name for name in known if name.startswith(theory)} == {
        "actions.contract",
        "fields.contract",
    }


def test_only_the_run_file_reads_the_physics_keys():
    """All else asks `run.model`."""
    keys = re.compile(r"\brun\.(fermions\b|gauge\.(field|beta|action)\b)")
    readers = [module for module in SOURCES if keys.search(SOURCES[module])]
    assert [module for module in readers if ".io.runfile." not in module] == []


def test_no_modules_import_each_other_in_a_circle():
    def homes(module):
        for name in imports(module, SOURCES[module]):
            yield from {name, name.rpartition(".")[0]} & SOURCES.keys() - {module}

    graphlib.TopologicalSorter({module: set(homes(module)) for module in SOURCES}).prepare()


def test_analysis_loads_no_engine_and_no_kernels():
    modules = [
        module.removesuffix(".__init__")
        for module in SOURCES
        if module.split(".")[1] in WITHOUT_ENGINE or module.endswith(".analysis")
    ]
    program = f"""
        import importlib, sys
        for module in sys.argv[1:]:
            importlib.import_module(module)
            heavy = [name for name in {(*BINDINGS, "dos_petsc.kernels")} if name in sys.modules]
            if heavy:
                sys.exit(f"{{module}} loads {{heavy}}")
    """
    run_python(program, *modules)


def test_the_search_for_petsc_needs_only_the_standard_library():
    """`./dos` runs it with a Python into which nothing has been installed yet."""
    program = """
        import sys
        before = set(sys.modules)
        import dos_petsc.runtime.discovery
        print(*{name.split(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)
    """
    assert run_python(program).stdout.split() == ["dos_petsc"]
