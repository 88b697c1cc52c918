"""The warnings that a finished set-up gives its operator."""

import warnings
from collections.abc import Sequence

from ccbnet_secure import errors
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.prepared import Notice, Prepared


def warn_after_set_up(members: Sequence[Prepared], already: set[Notice]) -> None:
    """Give each warning of these members once, and remember it in `already`."""
    notices = [notice for member in members for notice in member.notices]
    for notice in notices + exposure(members) + _idle_settings(members[0].config):
        if notice not in already or notice.category == "BlurUpdateWarning":
            already.add(notice)
            warnings.warn(notice.text, getattr(errors, notice.category), stacklevel=4)


def exposure(members: Sequence[Prepared]) -> list[Notice]:
    names = {
        handle: member.directory[handle].name
        for member in members
        for handle, table in member.tables.items()
        if len(table.owners) == 2
    }
    if not names or members[0].config.profile != "sealed":
        return []
    text = (
        f"these tables have two owners: {', '.join(sorted(names.values()))}. Exact answers let "
        "either owner work out the other's table, under any protocol. The defences answer-budget "
        "and blur limit that: see docs/defences.md"
    )
    return [Notice("ExposureWarning", text)]


def _idle_settings(config: Config) -> list[Notice]:
    sealed = config.profile == "sealed"
    idle = {
        "the defence product": sealed and config.defences.product,
        "the defence outsider-combiner": config.profile != "paper-j"
        and config.defences.outsider_combiner,
        "the choice of shares": sealed and config.shares != "field",
        "the choice of normaliser": sealed and config.normaliser != "ckks",
    }
    return [
        Notice("CCBNetWarning", f"{setting} has no effect in the {config.profile} profile")
        for setting, is_idle in idle.items()
        if is_idle
    ]
