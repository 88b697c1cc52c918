"""Where the manual explains each attack and each other kind of finding."""

import os
from pathlib import Path

from audits.common.words import KNOWN

_RULES = (
    *("broken-transcript", "missing-session", "not-as-agreed"),
    *("not-checked", "stale-baseline", "wider-position"),
)
PAGES = {name: f"explanation/findings/{name}.md" for name in (*KNOWN, *_RULES)}
PAGES["narrower-position"] = PAGES["wider-position"]
_IN_CHECKOUT = Path(__file__).parents[2] / "docs"


def on_site(finding: str) -> str | None:
    """The page's address, if `CCBNET_MANUAL` says where the manual is hosted."""
    site, page = os.environ.get("CCBNET_MANUAL", ""), PAGES.get(finding)
    if page is None or not site.startswith(("https://", "http://", "file://")):
        return None
    return f"{site.rstrip('/')}/{page.removesuffix('.md')}.html"


def address(finding: str) -> str | None:
    """On the site, or else in the checkout, if this runs from one."""
    local = _IN_CHECKOUT / PAGES.get(finding, "")
    return on_site(finding) or (local.as_uri() if local.is_file() else None)


def pointer(finding: str) -> str:
    """A sentence for plain text. A user's own attack has no page, and gets none."""
    if finding not in PAGES:
        return ""
    return f"See {on_site(finding) or f'{PAGES[finding]} in the manual'}."
