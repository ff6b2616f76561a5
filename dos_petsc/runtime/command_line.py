"""The command line that PETSc starts with: `options.set_arguments` writes it, `engine` reads it."""

WORDS: list[str] = []
"""PETSc's options and their values, without the program's name."""
