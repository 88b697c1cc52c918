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


def address(finding: str) -> str | None:
    """In the site that `CCBNET_MANUAL` names, or else in the checkout, if this runs from one."""
    if (page := PAGES.get(finding)) is None:  # a user's own attack
        return None
    site = os.environ.get("CCBNET_MANUAL", "")
    if site.startswith(("https://", "http://", "file://")):
        return f"{site.rstrip('/')}/{page.removesuffix('.md')}.html"
    return (_IN_CHECKOUT / page).as_uri() if (_IN_CHECKOUT / page).exists() else None


def pointer(finding: str) -> str:
    """A sentence for plain text, or nothing."""
    if finding not in PAGES:
        return ""
    on_site = os.environ.get("CCBNET_MANUAL") and address(finding)
    return f"See {on_site or f'{PAGES[finding]} in the manual'}."
