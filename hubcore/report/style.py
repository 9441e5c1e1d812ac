"""The look that the report, ``plot`` and the page of ``predict`` share: colours, and how pages are filled."""

from collections.abc import Mapping
from typing import Any

import jinja2

# Okabe and Ito's colours and two of Tol's, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#882255")
INK, MUTED, GRID = "#1c2733", "#5d6b79", "#e8ecf0"
TO_COME = "#d81b3c"  # what is expected but not yet reported
BANDS = (("outerLow", "outerHigh", 0.15), ("innerLow", "innerHigh", 0.3))  # with their opacity


def translucent(colour: str, opacity: float) -> str:
    """Return a hex colour with an opacity.

    >>> translucent("#0072B2", 0.5)
    'rgba(0,114,178,0.5)'
    """
    return f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},{opacity})"


def palette() -> dict[str, Any]:
    """Return the colours for the report's scripts and for the style sheet of ``predict``'s page."""
    outer, inner = (translucent(COLOURS[0], opacity) for *_, opacity in BANDS)
    return {"colours": COLOURS, "ink": INK, "grid": GRID, "outer": outer, "inner": inner, "toCome": TO_COME}


def template(package: str, name: str, filters: Mapping[str, Any] | None = None) -> jinja2.Template:
    """Load a page from a package's ``templates``. It escapes all text, and an unknown name is an error."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= filters or {}
    return templates.get_template(name)
