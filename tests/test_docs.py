"""The manual's examples run, and its links lead somewhere.

A page's `toml`, `python` and `sh` blocks are taken in order, in a folder that holds only the tutorial's section.
A TOML block is saved under the name in its first line's comment. Python blocks share their variables. A block with a
`title=` in its fence is not run.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

_FENCE = re.compile(r"^( *)```([^\n]*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)

_RUNNER = """
import json, pathlib, re, subprocess, sys, textwrap, tomllib

variables = {"__name__": "__main__"}
for language, where, code in json.load(sys.stdin):
    print("running", where, file=sys.stderr, flush=True)
    code = textwrap.dedent(code)
    if language == "python":
        exec(compile(code, where, "exec"), variables)
    elif language == "sh":
        subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
    else:
        tomllib.loads(code)
        if name := re.match(r"# (\\S+\\.toml)\\b", code):
            pathlib.Path(name[1]).write_text(code, encoding="utf-8")
"""


def examples(page):
    text = page.read_text(encoding="utf-8")
    return [
        (block[2].strip(), f"{page.name}:{text.count(chr(10), 0, block.start()) + 1}", block[3])
        for block in _FENCE.finditer(text)
        if block[2].strip() in ("python", "sh", "toml")
    ]


def prose(page):
    return _FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.extended
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    (tmp_path / "docs").mkdir()
    shutil.copy(ROOT / "docs" / "section.jpg", tmp_path / "docs")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "-c", _RUNNER],
        input=json.dumps(examples(page)),
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr[-4000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if "://" not in link and (not target.exists() or (anchor and anchor not in anchors(target))):
            broken.append(link)
    assert broken == []
