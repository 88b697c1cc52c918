import pytest

from audits.exposure import analysis


@pytest.fixture(autouse=True)
def _short_search(monkeypatch):
    monkeypatch.setattr(analysis, "BUDGET", 1.5e8)
