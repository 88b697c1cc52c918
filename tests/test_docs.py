"""Run the commands and examples of each page, in order, in an empty directory."""

import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
TUTORIAL = ROOT / "docs/tutorial/first-review.md"
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# These need the checkout; .ci/run runs their like.
IN_CHECKOUT = re.compile(r"^(make|pip|python3 -m venv)\b.*$", re.MULTILINE)


def named(page):
    return str(page.relative_to(ROOT))


def run(code, folder, language="sh", status=0):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = ["bash", "-eo", "pipefail", "-c", IN_CHECKOUT.sub("", code)]
    result = subprocess.run(
        shell if language == "sh" else [sys.executable, "-c", code],
        cwd=folder,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == status, f"{code}\n{result.stdout}\n{result.stderr}"
    return result.stdout


@pytest.mark.parametrize(
    "page", [p for p in PAGES if p != TUTORIAL and BLOCK.search(p.read_text())], ids=named
)
def test_examples_run(page, tmp_path):
    for language, code in BLOCK.findall(page.read_text()):
        run(code, tmp_path, language)


def test_the_tutorial_runs_and_its_workflow_is_a_gate(tmp_path):
    page = TUTORIAL.read_text()
    script = "".join(code for _, code in BLOCK.findall(page))
    printed = " ".join(run(script, tmp_path).split())
    for figure in ("0.903653", "4 exposed", "0.91", "from 0.1502 to 0.2612", "88.1% of the time"):
        assert figure in page
        assert figure in printed

    # The tutorial has just run each of the workflow's checks, and each succeeded.
    workflow = yaml.safe_load(TUTORIAL.with_name("audit.yml").read_text())
    install, *checks = (s["run"] for s in workflow["jobs"]["audit"]["steps"] if "run" in s)
    assert install.startswith("pip install")
    assert len(checks) == 2
    assert set(checks) <= set(script.splitlines())

    settings = tmp_path / "review/federation.toml"
    settings.write_text(settings.read_text().replace("digits = 2", "digits = 4"))
    assert "FAIL" in run("\n".join(checks), settings.parent, status=1)


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_table_of_format_versions_matches_the_code():
    written = {
        "Messages": "ccbnet_secure._core.protocol.wire:PROTOCOL_VERSION",
        "Transcripts": "ccbnet_secure._files.transcript:FORMAT_VERSION",
        "Redacted transcripts": "ccbnet_secure._files.redaction:VERSION",
        "A node's database": "ccbnet_secure._node.state.schema:FORMAT_VERSION",
        "Backups": "ccbnet_secure._node.operator.backup:FORMAT_VERSION",
        "`node.toml`": "ccbnet_secure._node.directory.node_file:VERSION",
        "`federation.toml`": "ccbnet_secure._files.federation_file:VERSION",
        "Baselines": "audits.run.baseline:VERSION",
        "Certificates of proofs": "audits.checker:VERSION",
        "Evaluation scores": "ccbnet_secure._evaluation.results:VERSION",
    }
    rows = {f"| {name} | {pkgutil.resolve_name(place)} |" for name, place in written.items()}
    assert rows <= set((ROOT / "docs/how-to/development.md").read_text().splitlines())


@pytest.mark.parametrize("program", ["ccbnet", "ccbnet-audit"])
def test_every_command_is_listed(program, tmp_path):
    commands = re.findall(r"^    ([a-z]+)\s", run(f"{program} --help", tmp_path), re.MULTILINE)
    page = (ROOT / "docs/reference/commands.md").read_text()
    assert commands
    assert [name for name in commands if f"`{program} {name}" not in page] == []
