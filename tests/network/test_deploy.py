"""The files in deploy/. `.ci/install-check` runs nodes on a real install of the first."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ccbnet_secure.cli import build_parser
from ccbnet_secure.cli.example import EXAMPLE

ROOT = Path(__file__).parents[2]
UNIT = (ROOT / "deploy/ccbnet@.service").read_text()
WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys("matplotlib networkx pandas pgmpy scipy tenseal tqdm".split()))
from ccbnet_secure.cli import main
sys.exit(main(sys.argv[1:]))
"""


def test_a_node_s_pins_are_the_tested_ones():
    node, tested = (
        {line.split()[0] for line in (ROOT / path).read_text().splitlines()}
        for path in ("deploy/requirements.txt", "requirements.txt")
    )
    assert node < tested


@pytest.mark.parametrize(
    ("words", "missing"),
    [
        (["init", "node", "--profile=paper"], "the paper profile needs the Python module tenseal"),
        (["query", EXAMPLE / "federation.toml", "--as=fab", "--target=Overlay"], "module tqdm"),
    ],
)
def test_what_needs_more_says_so(tmp_path, words, missing):
    command = [sys.executable, "-c", WITHOUT_EXTRAS, *words]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2
    assert re.fullmatch(f"ccbnet: .*{missing}, .* pip install .*\n", done.stderr)


def test_the_unit_runs_commands_that_exist():
    lines = re.findall(r"^Exec\w+=\S+/ccbnet (.*)", UNIT, re.MULTILINE)
    modules = [build_parser().parse_args(shlex.split(line)).run.__module__ for line in lines]
    assert modules == ["ccbnet_secure.cli.serve", "ccbnet_secure.cli.update"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_unit(tmp_path):
    (unit := tmp_path / "ccbnet@.service").write_text(
        UNIT.replace("/opt/ccbnet/bin/ccbnet", sys.executable)
    )
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0
    assert "ccbnet@" not in done.stderr
