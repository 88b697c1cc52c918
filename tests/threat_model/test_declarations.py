"""The threat model against the protocol's own tables, and the docs against the threat model."""

from pathlib import Path

import attrs
import pytest

from attacks import ATTACKS, FURTHER_ATTACKS
from ccbnet_secure._core.protocol.config import PROFILES
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.machine import transition_of
from ccbnet_secure._core.protocol.view import Received
from ccbnet_secure._core.protocol.wire import peek
from ccbnet_secure._host import profiles
from tests.support import example_models, simulate
from threat_model import ASSETS, DEFENCES, LEAKS, REMEDIES, leaks
from threat_model.tables import refreshed

DOCS = Path(__file__).parents[2] / "docs"
IDS = {*ATTACKS, *FURTHER_ATTACKS}


def declared(profile):
    return {(leak.role, kind) for leak in leaks(profile) for kind in leak.messages}


def test_the_declared_messages_are_those_that_the_roles_accept():
    states = [
        state
        for profile in (*PROFILES, profiles.WITHOUT_DEALER)
        for purpose in ("set-up", "query")
        for state in profiles.reachable(profiles.first_states(profile, purpose))
    ]
    accepted = {
        (state.role, row.expects.__name__)
        for state in states
        if (row := transition_of(state)) and row.expects
    }
    assert set().union(*map(declared, PROFILES)) == accepted | {("member", "Refusal")}
    assert {leak.role for leak in LEAKS} == {state.role for state in states}


@pytest.mark.parametrize("profile", PROFILES)
def test_a_view_has_only_messages_declared_for_its_profile(profile):
    federation = simulate(example_models(), profile=profile, record=True)
    federation.query("fab", ["Overlay"])
    events = [event for view in federation.views.values() for event in view.events]
    kinds = {peek(event.data).kind for event in events if isinstance(event, Received)}
    other = "paper" if profile == "sealed" else "sealed"
    assert kinds <= {kind for _, kind in declared(profile)}
    assert not kinds <= {kind for _, kind in declared(other)}


def test_the_data_names_only_what_exists():
    assert set(REMEDIES) == IDS == {attack for leak in LEAKS for attack in leak.attacks}
    assert {asset for leak in LEAKS for asset in leak.assets} == set(ASSETS)
    assert set(DEFENCES) == {field.name.replace("_", "-") for field in attrs.fields(Defences)}
    for defence in DEFENCES.values():
        assert Defences.parse([defence.example]).written() == [defence.example]
    assert {d for leak in LEAKS for d in (leak.only_with, leak.removed_by) if d} <= set(DEFENCES)


def test_a_defence_swaps_one_leak_for_another():
    (plain,), (defended,) = (leaks("paper-j", "combiner", d) for d in ([], ["outsider-combiner"]))
    assert (plain.removed_by, defended.only_with) == ("outsider-combiner",) * 2


@pytest.mark.parametrize("name", ["explanation/threat-model.md", "reference/defences.md"])
def test_the_tables_in_the_docs_are_current(name):
    page = (DOCS / name).read_text("utf-8")
    assert page == refreshed(page), f"run: python -m threat_model.tables docs/{name}"
    edited = page.replace("| --- |", "| -- |")
    assert edited != refreshed(edited)


@pytest.mark.parametrize("attack", sorted(IDS))
def test_each_attack_has_a_page(attack):
    page = (DOCS / "explanation/findings" / f"{attack}.md").read_text("utf-8")
    assert all(f"## {h}" in page for h in ("What leaks", "Why", "Reproduce", "Remedy"))
