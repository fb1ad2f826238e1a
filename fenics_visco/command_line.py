"""A script's own flags beside PETSc's."""

import argparse
import sys

from fenics_visco._environment import split_arguments


def parse_arguments(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Like ``parser.parse_args()``, but leaves options such as ``-snes_monitor`` to PETSc.

    Unlike ``parse_known_args``, it still refuses a misspelt flag of the script.

    Args:
        parser: The script's own parser.
    """
    return parser.parse_args(split_arguments(sys.argv[1:])[1])
