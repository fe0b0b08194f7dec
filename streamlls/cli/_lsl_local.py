"""``--lsl-local``, the flag of every command that may use LSL."""

import argparse


def add_local_option(parser: argparse._ActionsContainer) -> None:
    """Add ``--lsl-local`` to a command."""
    parser.add_argument(
        "--lsl-local",
        action="store_true",
        help="look for LSL streams on this machine only, and not on the network",
    )


def apply_local_option(arguments: argparse.Namespace) -> None:
    """Act on the flag. Call this before any source or sink is opened."""
    if arguments.lsl_local:
        from streamlls.adapters import keep_lsl_local

        keep_lsl_local()
