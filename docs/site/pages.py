"""MkDocs hooks that add what lies outside docs/: the README, the studies, and the notebooks with their outputs."""

import html
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbclient
import nbformat
from bokeh.util.paths import static_path
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
_BOKEH_FILES = ("bokeh.min.js", "bokeh-widgets.min.js")
_BOKEH_LOADER, _BOKEH_PLOT = (f"application/vnd.bokehjs_{kind}.v0+json" for kind in ("load", "exec"))

_outputs: list[str] = []
"""Kept from Markdown, which would mangle them, and from the search."""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(name: str, content: str | bytes) -> None:
        files.append(File.generated(config, name, content=content))

    add("index.md", (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "]("))
    for study in ROOT.glob("studies/*.toml"):
        add(f"studies/{study.stem}.md", f"# studies/{study.name}\n\n```toml\n{study.read_text(encoding='utf-8')}```")
    for name in _BOKEH_FILES:
        add(f"notebooks/{name}", (static_path() / "js" / name).read_bytes())
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(ROOT / "studies", Path(scratch, "studies"))
        folder = shutil.copytree(ROOT / "notebooks", Path(scratch, "notebooks"))
        for path in sorted(folder.glob("*.ipynb")):
            add(f"notebooks/{path.stem}.md", "\n\n".join(_executed(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(\.\./((?:studies|notebooks)/[\w-]+)\.(?:toml|ipynb)\)", r"](\1.md)", markdown)


def on_post_page(output: str, page: Page, **_: Any) -> str:
    if not page.file.src_uri.startswith("notebooks/"):
        return output
    scripts = "".join(f'<script src="{name}"></script>' for name in _BOKEH_FILES)
    output = output.replace("</head>", f"{scripts}</head>", 1)
    return re.sub(r"<!-- output (\d+) -->", lambda mark: _outputs[int(mark[1])], output)


def _executed(path: Path) -> Iterator[str]:
    for cell in nbclient.execute(nbformat.read(path, 4), cwd=str(path.parent), timeout=600).cells:
        if cell.cell_type != "code":
            yield cell.source
            continue
        if sum(_BOKEH_PLOT in output.get("data", {}) for output in cell.outputs) != cell.source.count("show("):
            raise PluginError(f"{path.name}: this cell lacks a plot:\n{cell.source}")
        _outputs.append(f'<div class="output">{"".join(map(_as_html, cell.outputs))}</div>')
        yield f"```python\n{cell.source}\n```\n\n<!-- output {len(_outputs) - 1} -->"


def _as_html(output: Any) -> str:
    data = output.get("data", {})
    # The error stream has the progress bars, and Bokeh's loader would use the network.
    if output.get("name") == "stderr" or _BOKEH_LOADER in data:
        return ""
    if _BOKEH_PLOT in data:
        return f"<script>{data['application/javascript']}</script>"
    return data.get("text/html") or f"<pre>{html.escape(output.get('text') or data['text/plain'])}</pre>"
