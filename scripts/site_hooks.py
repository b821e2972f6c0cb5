"""MkDocs hooks that make a site of pages which are written to be read in the checkout.

The pages link to one another by their paths in the checkout, so that the links work on a code host. MkDocs knows only
the folder docs/, so these hooks supply the rest:

- README.md becomes the home page.
- Each other file outside docs/ that a page links to becomes a page too. A script is shown as source code.
- Each link is rewritten to its target's place in the site.
- Each name in the tables of docs/reference.md gets its docstring.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[1]
HOME_PAGE = "README.md"
REFERENCE_PAGE = "docs/reference.md"
LANGUAGES = {".py": "python", ".slurm": "bash", ".toml": "toml", ".yml": "yaml"}

# The path in a link or an image, without its anchor. An address such as https://… has a colon, and does not match.
LINKED_PATH = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")
# The name that opens a row of a table on the reference page.
LISTED_NAME = re.compile(r"^\| `(\w+)` \|", re.MULTILINE)

# For each page's path in the site, the path in the checkout of the file that the page shows.
checkout_paths: dict[str, str] = {}


def site_path(checkout_path):
    """Return the place in the site of a file of the checkout."""
    if checkout_path == HOME_PAGE:
        return "index.md"
    if checkout_path.startswith("docs/"):
        return checkout_path.removeprefix("docs/")
    if checkout_path.endswith(".md"):
        return checkout_path
    return f"{checkout_path}.md"


def resolve(link, page):
    """Return the path in the checkout that a link on this page points to."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def as_markdown(checkout_path):
    """Return the text of the page that shows a file."""
    path = ROOT / checkout_path
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return text
    language = LANGUAGES.get(path.suffix, "text")
    return f"# {checkout_path}\n\n````{language}\n{text}````\n"


def linked_files(page):
    """Return the files outside docs/ that a page links to. MkDocs itself reports a link to a missing file."""
    targets = [resolve(link, page) for link in LINKED_PATH.findall(as_markdown(page))]
    return [target for target in targets if not target.startswith("docs/") and (ROOT / target).is_file()]


def with_docstrings(markdown):
    """Return the reference page with each listed name as a link, and with the docstrings at the end of each section."""
    sections = []
    for section in re.split(r"^(?=## )", markdown, flags=re.MULTILINE):
        sections.append(LISTED_NAME.sub(r"| [`\1`][biharm_mpi.\1] |", section))
        for name in LISTED_NAME.findall(section):
            sections.append(f"::: biharm_mpi.{name}\n")
    return "\n".join(sections)


def on_files(files, config):
    """Add the README, and every file outside docs/ that can be reached by links."""
    checkout_paths.clear()
    pending = [HOME_PAGE] + [f"docs/{file.src_uri}" for file in files.documentation_pages()]
    while pending:
        path = pending.pop()
        place = site_path(path)
        if place in checkout_paths:
            continue
        checkout_paths[place] = path
        if not path.startswith("docs/"):
            inclusion = InclusionLevel.INCLUDED if path == HOME_PAGE else InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, place, content=as_markdown(path), inclusion=inclusion))
        if path.endswith(".md"):
            pending += linked_files(path)
    return files


def on_page_markdown(markdown, page, config, files):
    """Point the page's links at their targets in the site, and fill in the reference."""
    place = page.file.src_uri
    path = checkout_paths[place]
    if not path.endswith(".md"):
        return markdown

    def link_in_site(match):
        target = site_path(resolve(match[0], path))
        return posixpath.relpath(target, start=posixpath.dirname(place))

    markdown = LINKED_PATH.sub(link_in_site, markdown)
    if path == REFERENCE_PAGE:
        return with_docstrings(markdown)
    return markdown
