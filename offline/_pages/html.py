"""Fills in the template of a self-contained page."""

import base64
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from hashlib import sha256
from importlib.resources import files

import jinja2
from matplotlib import style
from threadpoolctl import threadpool_limits

from streamlls._version import __version__
from streamlls.offline._pages.blocks import Applet, Section
from streamlls.offline.plot._style import INK

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "streamlls",  # The same input gives the same file.
    "font.size": 9,
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "path.simplify_threshold": 0.3,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}


@contextmanager
def drawing() -> Iterator[None]:
    """Within this, figures have the pages' style."""
    with (
        style.context(["default", _STYLE]),
        warnings.catch_warnings(),
        threadpool_limits(1, "blas"),
    ):
        warnings.filterwarnings("ignore", "Glyph")  # The browser has the fonts that we lack.
        yield


def html(
    kicker: str,
    title: str,
    facts: Sequence[tuple[str, str]],
    notes: Sequence[str],
    sections: Sequence[Section],
    verdict: Mapping[str, Sequence[str]] | None = None,
) -> str:
    """Return a page's HTML.

    Args:
        kicker: A short line above the title.
        facts: Headline figures, each as (value, what it is).
        verdict: The opening summary, as sentences under each heading.
    """
    blocks = (block for section in sections for block in section.blocks)
    scripts = [script for block in blocks if isinstance(block, Applet) for script in block.scripts]
    digests = (base64.b64encode(sha256(script.encode()).digest()).decode() for script in scripts)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = files("streamlls.offline._pages").joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        kicker=kicker,
        title=title,
        version=__version__,
        verdict={heading: lines for heading, lines in (verdict or {}).items() if lines},
        allowed=" ".join(f"'sha256-{digest}'" for digest in digests) or "'none'",
        facts=facts,
        notes=notes,
        sections=[section for section in sections if section.blocks],
    )
