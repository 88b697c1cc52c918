import shutil

import pytest

from audits.cli import main
from audits.run import cost
from tests.support import example_models, simulate


@pytest.fixture(autouse=True)
def _few_honest_queries(monkeypatch):
    monkeypatch.setattr(cost, "QUERIES", 4)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        code = main(list(map(str, arguments)))
        return code, *capsys.readouterr()

    return call


@pytest.fixture(scope="session")
def recordings(tmp_path_factory):
    """One directory for each profile. Shared normalisers keep the files small."""
    root = tmp_path_factory.mktemp("recordings")
    for profile, normaliser in ("paper", "sharing"), ("sealed", "ckks"):
        federation = simulate(
            example_models(), profile=profile, normaliser=normaliser, record=root / profile
        )
        federation.query("fab", ["Overlay"])
        federation.query("vendor", ["Overlay"], {"ChuckWear": "abraded"})
    return root


@pytest.fixture
def paper(recordings, tmp_path):
    return shutil.copytree(recordings / "paper", tmp_path / "paper")


@pytest.fixture
def sealed(recordings, tmp_path):
    return shutil.copytree(recordings / "sealed", tmp_path / "sealed")
