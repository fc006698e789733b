"""Lets the same pages be read in the repository and as a site."""

import logging
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

DOCS = Path(__file__).parent
log = logging.getLogger("mkdocs.hooks")


def on_config(config: Any) -> None:
    """The menu has a section for each heading of index.md, and a page for each row under it."""
    _, *sections = re.split(r"^## ", (DOCS / "index.md").read_text("utf-8"), flags=re.MULTILINE)
    config.nav = [{"Home": "index.md"}]
    for section in sections:
        pages = re.findall(r"^\| \[(.+?)\]\((?!\.\.)(.+?\.md)\)", section, flags=re.MULTILINE)
        config.nav.append({section.partition("\n")[0]: [{title: path} for title, path in pages]})


def on_files(files: Any, config: Any) -> None:
    """A file of the repository that a page links to is copied into the site."""
    for page in files.documentation_pages():

        def moved(link: re.Match[str], page: Any = page) -> str:
            target = (DOCS / page.src_uri).parent.joinpath(link[1]).resolve()
            if target.is_relative_to(DOCS.resolve()):
                return link[0]
            if not target.is_file():
                log.warning("%s links to %s, which is no file", page.src_uri, link[1])
                return link[0]
            copy = f"repository/{target.relative_to(DOCS.resolve().parent).as_posix().lstrip('.')}.txt"
            if not files.get_file_from_path(copy):
                files.append(File.generated(config, copy, abs_src_path=str(target)))
            return f"]({'../' * page.src_uri.count('/')}{copy})"

        page.content_string = re.sub(r"\]\((\.\./[^)#]+)(#[^)]*)?\)", moved, page.content_string)
