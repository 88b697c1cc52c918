"""A reviewer's own defence, role and attack, in packages whose names may be ours too."""

import subprocess
import sys

import pytest

from audits import Status, audit
from ccbnet_secure import Federation, roles
from ccbnet_secure.cli.example import EXAMPLE
from ccbnet_secure.errors import ConfigError, RefusedError
from tests.support import example_models

FILE = EXAMPLE / "federation.toml"
ATTACK = """
from attacks import Attack, Miss
from attacks.words import REASON

class Mine(Attack):
    id = "mine"
    def run(self, attacker):
        yield Miss(REASON)
"""
ROLES = """
from ccbnet_secure import roles
class Same(roles.Contributor): ...
ROLES = {roles.Contributor: Same}
"""


class Silent(roles.Contributor):
    @roles.transition
    def on_request(
        self, inbox: dict[str, roles.SealedRequest], local
    ) -> roles.Step[roles.AwaitingCall]:
        if self.requester != self.prepared.name:
            raise RefusedError("not today")
        return super().on_request(inbox, local)


def test_a_defence_runs_in_a_simulation_and_blocks_an_attack():
    own = {roles.Contributor: Silent}
    for federation in (
        Federation.simulate(example_models(), roles=own),
        Federation.from_file(FILE, roles=own),
    ):
        with pytest.raises(RefusedError, match="vendor refused"):
            federation.query("fab", "Overlay")
    plain, defended = (audit(FILE, attacks="parent-fixing", roles=each) for each in (None, own))
    assert any(result.recovered for result in plain.results)
    assert {r.status for r in defended.results if r.attacker != "helper"} == {Status.BLOCKED}
    assert any("your own roles" in note for note in defended.notes)


def test_a_changed_dealer_runs_under_the_audits_own_cap():
    dealt = []

    class Counting(roles.Dealer):
        def on_shapes(self, inbox, local):
            dealt.append(type(self).__mro__[1].__name__)
            return super().on_shapes(inbox, local)

    audit(FILE, attacks="share-harvest", roles={roles.Dealer: Counting})
    assert set(dealt) == {"Capped"}


@pytest.mark.parametrize("wrong", [[Silent], {roles.Dealer: Silent}, "mine:ROLES"])
def test_roles_of_another_form_are_explained(wrong):
    with pytest.raises(ConfigError, match="their subclasses"):
        Federation.simulate(example_models(), roles=wrong)


@pytest.fixture
def project(tmp_path):
    files = {
        "attacks/__init__.py": "",
        "attacks/mine.py": ATTACK,
        "attacks/keys.py": ATTACK,
        "attacks/words.py": "REASON = 'found in my own package'",
        "audits/__init__.py": "",
        "audits/own.py": ROLES,
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def python(project, code):
    """With `-c`, the working directory comes first on the path, as it does under pytest."""
    done = subprocess.run([sys.executable, "-c", code], cwd=project, capture_output=True, text=True)
    return done.stdout + done.stderr


def test_the_command_works_beside_packages_of_our_names(project):
    run = ["run", str(FILE), "--all", "--roles", "audits.own:ROLES", "--attack"]
    printed = python(
        project,
        "from ccbnet_secure._audit_packages import main\n"
        f"print([main({run} + [attack]) for attack in ('attacks.mine:Mine', 'attacks.keys:Mine')])",
    )
    assert "found in my own package" in printed
    assert "[0, 2]" in printed
    assert "Name your file instead, as in attacks/keys.py:Mine" in printed


def test_a_clash_in_python_is_explained(project):
    (project / "audits").rename(project / "reviews")
    printed = python(project, "from audits import audit")
    assert f"needs its own package 'attacks', but Python finds {project.resolve()}" in printed
