"""A hook of MkDocs that brings the project's files outside docs/ into the site.

The pages link to them as they lie in the repository, so that the plain files work. In the site,
each is a page under project/, and the links are turned to it.
"""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

PROJECT = Path(__file__).parents[2]
INCLUDED = [
    *("CHANGELOG.md", "LICENSE", "NOTICE", "CITATION.cff", "pipelines/README.md"),
    *("plugins/*/README.md", "examples/*.*", "examples/*/*.py", "examples/*/*.toml"),
    *("examples/*/*.ino", "examples/*/README.md", "examples/pam/*", "examples/raspberry-pi/*"),
]
LANGUAGES = {".py": "python", ".toml": "toml", ".ino": "cpp", ".cff": "yaml"}


def _page_for(path: str) -> str:
    # As a folder's name, "own_data.py" would look like a file to some web servers.
    return f"project/{path.removesuffix('.md').replace('.', '-')}.md"


# Each page under project/, with the path of its file.
ORIGINS = {
    _page_for(path): path
    for pattern in INCLUDED
    for path in (file.relative_to(PROJECT).as_posix() for file in PROJECT.glob(pattern))
    if not Path(path).name.startswith(".")
}


def _as_markdown(path: str) -> str:
    text, suffix = (PROJECT / path).read_text("utf-8"), Path(path).suffix
    if suffix == ".md":
        return text
    if suffix == ".ipynb":
        cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
        return "\n\n".join(f"```python\n{s}\n```" if kind == "code" else s for kind, s in cells)
    return f"# {path}\n\n```{LANGUAGES.get(suffix, 'text')}\n{text}```"


def on_files(files, config):
    for page, path in ORIGINS.items():
        files.append(File.generated(config, page, content=_as_markdown(path)))
    return files


def on_page_markdown(markdown, page, **_):
    here = page.file.src_uri
    folder = posixpath.dirname(ORIGINS.get(here, f"docs/{here}"))

    def turn(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(folder, link[0]))
        target = path.removeprefix("docs/") if path.startswith("docs/") else _page_for(path)
        return posixpath.relpath(target, posixpath.dirname(here) or ".")

    return re.sub(r"(?<=\]\()(?!https?:)[\w./-]+(?=[#)])", turn, markdown)
