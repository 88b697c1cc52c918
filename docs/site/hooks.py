"""Puts the pages at the repository's root on the site, where they sit beside the index."""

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
