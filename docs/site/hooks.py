"""Puts the repository's top pages beside the index, and checks that the API reference is whole."""

import importlib
import logging
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT_PAGES = ("SECURITY.md", "CHANGELOG.md")


def on_files(files, config):
    for name in ROOT_PAGES:
        text = Path(config.config_file_path).with_name(name).read_text("utf-8")
        files.append(File.generated(config, name, content=text.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown, **_):
    for name in ROOT_PAGES:
        markdown = markdown.replace(f"../{name}", name)
    return markdown


def on_page_content(html, page, **_):
    """mkdocstrings silently leaves out a name that it cannot trace to its definition."""
    if found := re.search(r"^::: ([\w.]+)$", page.markdown, re.MULTILINE):
        module = importlib.import_module(found[1])
        for name in getattr(module, "__all__", ()):
            if f'id="{found[1]}.{name}"' not in html:
                logging.getLogger("mkdocs").warning("%s lacks %s", page.file.src_uri, name)
