from pathlib import Path

import pytest

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def sample():
    """A sample's text, after each (old, new) replacement."""

    def edited(name, *replacements):
        text = (SAMPLES / name).read_text(encoding="utf-8")
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        return text

    return edited


@pytest.fixture
def saved(tmp_path):
    """The path of a file with this content. Its name says nothing about the format."""

    def save(content, name="input"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
