"""The flags that ``analyze`` and ``export`` share."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamlls.offline._analysis import Analysis
    from streamlls.offline._logs.entry import Entry


def add_log_options(parser: argparse.ArgumentParser, clusters: str) -> None:
    """Add the logs and the flags for clustering them; ``clusters`` is the help of --clusters."""
    parser.add_argument(
        "logs",
        nargs="+",
        metavar="LOG",
        help="logs written by 'streamlls segment' or 'streamlls run'",
    )
    parser.add_argument(
        "--recordings",
        action="append",
        metavar="GLOB",
        help="use only the recordings or logs whose names match; may be repeated",
    )
    parser.add_argument(
        "--recheck",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="use the stored samples to test again each break that the maximum window length "
        "forced (default: yes)",
    )
    parser.add_argument(
        "--convention",
        choices=("log", "euler"),
        default="log",
        help="how a model's eigenvalues become growth rates and frequencies; euler is the "
        "paper's convention (default: log)",
    )
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="work on the Dask cluster at this address, instead of this machine's cores",
    )
    group = parser.add_argument_group("clustering")
    group.add_argument("--clusters", type=int, metavar="K", help=clusters)
    group.add_argument(
        "--max-models",
        type=int,
        metavar="N",
        help="with more models than this, cluster a sample of them and assign the rest to "
        "those clusters (default: up to 12,000)",
    )
    group.add_argument(
        "--drop-outliers",
        action="store_true",
        help="leave out the few outlying segments that would form a cluster of their own",
    )
    group.add_argument(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="the seed for all random choices (default: 0)",
    )


def add_state_options(parser: argparse.ArgumentParser, title: str, usual: str) -> Any:
    """Add and return a group of flags for finding states; ``usual`` is --n-states' default."""
    states = parser.add_argument_group(title)
    states.add_argument(
        "--n-states", type=int, metavar="K", help=f"how many states to find (default: {usual})"
    )
    states.add_argument(
        "--bout-length",
        type=float,
        metavar="S",
        help="seconds that the median bout (one visit to a state) should last (default: "
        "chosen from the data)",
    )
    states.add_argument(
        "--movement",
        action=argparse.BooleanOptionalAction,
        help="find the states in a pose's movement instead of its linear dynamics (default: "
        "yes, if all channels are the points of one body)",
    )
    return states


def analysed(
    entries: list[Entry], arguments: argparse.Namespace, say: Callable[[str], None], **more: Any
) -> Analysis:
    """Return the analysis that the flags describe."""
    from streamlls.offline._analysis import Analysis

    names = (
        "clusters",
        "recheck",
        "convention",
        "max_models",
        "drop_outliers",
        "scheduler",
        "seed",
    )
    return Analysis._of(
        entries, **{name: getattr(arguments, name) for name in names}, say=say, **more
    )
