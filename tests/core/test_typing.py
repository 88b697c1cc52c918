import os
import re
import subprocess
import sys
from pathlib import Path
from typing import get_type_hints

from ccbnet_secure import Federation
from ccbnet_secure._simulation.settings import Settings

PROGRAM = """
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._paper.messages import Reply, Request
from ccbnet_secure._paper.save import Asking, AwaitingRequest
from ccbnet_secure._core.setup.member import Joining
from ccbnet_secure._core.setup.setup_messages import PsiOffer, PsiResponse

def set_up(joining: Joining, offer: PsiOffer, response: PsiResponse, local: Local) -> None:
    offered = joining.offer(local).state
    offered.on_offers({"a": offer}, local).state.on_responses({"a": response}, local)
    joining.on_offers({"a": offer}, local)  # rejected: too early
    offered.on_responses({"a": response}, local)  # rejected: skips a round
    offered.offer(local)  # rejected: repeats a round
    offered.on_offers({"a": response}, local)  # rejected: the wrong message
    offered.peers = ()  # rejected: states are frozen

def query(asking: Asking, idle: AwaitingRequest, request: Request, reply: Reply) -> None:
    waiting = asking.ask(Local()).state
    waiting.on_replies({"a": reply}, Local()).state.probabilities
    waiting.probabilities  # rejected: no answer yet
    replied = idle.on_request({"a": request}, Local()).state
    replied.on_request({"a": request}, Local())  # rejected: replies twice
"""

PROGRAM += """
import attacks, audits, threat_model
from attacks import Atack  # rejected: no such name
from audits import audit, assert_proved, measure_exposure
from audits import audt  # rejected
from ccbnet_secure import Federation, NodeClient, Posterior
from ccbnet_secure import Federaton  # rejected
from ccbnet_secure.errors import ModelErorr  # rejected
from ccbnet_secure.roles import Config, PaperRequester
from ccbnet_secure.roles import Requestor  # rejected
from threat_model import LEEKS  # rejected

federation = Federation.simulate({}, profile="paper-j", shares="real", normaliser="sharing")
answer: Posterior = federation.query("fab", "Yield", {"Etch": "ok"}, key=7)
Federation.simulate({}, profile="seald")  # rejected
Federation.simulate({}, shares="reel")  # rejected
Federation.simulate({}, normaliser="shared")  # rejected
Federation.simulate({}, defenses=[])  # rejected
federation.query("fab", "Yield", evidance={})  # rejected
Config(("fab",), profile="paper")
Config(("fab",), profile="papers")  # rejected
audit({}, profile="paper", defences=["product"], expose="all")
audit({}, profile="papr")  # rejected
audit({}, defenses=["product"])  # rejected
assert_proved({}, wieghts={})  # rejected
measure_exposure({}, "fab", profil="sealed")  # rejected
audits.assert_no_finding  # rejected
threat_model.leaks("sealed", "dealer")
threat_model.leaks("seald")  # rejected
threat_model.leaks("sealed", "daeler")  # rejected
"""


def test_the_audits_keywords_are_those_of_simulate():
    keywords = get_type_hints(Federation.simulate)
    del keywords["models"], keywords["return"]
    assert get_type_hints(Settings) == keywords


def test_mypy_rejects_exactly_the_wrong_lines(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    options = ["--strict", "--follow-imports=silent", "--ignore-missing-imports"]
    result = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "program.py"],
        cwd=tmp_path,
        env={**os.environ, "MYPYPATH": str(Path(__file__).parents[2])},
        capture_output=True,
        text=True,
    )
    flagged = {int(n) for n in re.findall(r"program\.py:(\d+): error", result.stdout)}
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert flagged == {number for number, line in lines if "# rejected" in line}, result.stdout
