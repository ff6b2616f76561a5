"""Rewrite a gauge file in another format."""

import argparse
import sys

from dos_petsc.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments of `convert`."""
    parser.add_argument("input", metavar="IN", help="a gauge file; its content tells its format")
    parser.add_argument("output", metavar="OUT", help="the file to write")
    parser.add_argument(
        "--format",
        required=True,
        type=str.lower,
        choices=["nersc", "ildg", "scidac", "milc", "openqcd", "hdf5"],
    )
    parser.add_argument(
        "--precision", type=int, choices=[32, 64], help="default: 64 where the format has it"
    )
    parser.add_argument(
        "--byte-order", choices=["big", "little"], help="default: big for milc, little for hdf5"
    )
    parser.add_argument("--rows", type=int, choices=[2, 3], help="stored rows of a link (nersc)")
    parser.add_argument("--shape", help="such as 4x4x4x8, for a file that states none")
    parser.add_argument(
        "--ignore-checksums",
        action="store_true",
        help="read a file whose checksum or stated plaquette is wrong",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Convert one file. Needs no PETSc."""
    from dos_petsc.io.gauge import layout_for, open_gauge, rewrite
    from dos_petsc.io.gauge.layout import shape_text
    from dos_petsc.io.runfile.values import extents

    try:
        shape = None if arguments.shape is None else extents(arguments.shape)
    except InputError as error:
        raise InputError(f"--shape {arguments.shape}: {error}") from None
    source = open_gauge(arguments.input, shape, arguments.ignore_checksums)
    if (arguments.format, arguments.byte_order) == ("nersc", "little"):
        arguments.byte_order = "big"
        print(
            f"warning: {arguments.output} is written big-endian, the only byte order of NERSC "
            "files that both Grid and QDP++ read",
            file=sys.stderr,
        )
    try:
        layout = layout_for(
            arguments.format,
            source.shape,
            arguments.precision,
            arguments.byte_order,
            arguments.rows,
        )
    except InputError as error:
        raise InputError(f"{arguments.input}: {error}") from None
    for warning in source.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    plaquette = rewrite(source, arguments.output, layout)
    print(
        f"{arguments.output}: {layout.format}, {shape_text(layout.shape)}, {layout.precision} bits"
        + ("" if plaquette is None else f", plaquette {plaquette:.8f}")
    )
    return 0
