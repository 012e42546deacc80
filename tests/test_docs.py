"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import EXAMPLES, ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def runnable(page):
    """Python, `console` lines, and files, which name themselves in their first line. `sh` blocks need other hosts."""
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, text) for kind, text in blocks if kind in ("python", "console") or re.match(r"# \S+\.toml\n", text)]


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=lambda page: page.name)
def test_examples(page):
    shutil.copytree(EXAMPLES, "examples")
    names = {"__name__": "manual"}
    for kind, text in runnable(page):
        if named := re.match(r"# (\S+\.(?:toml|py))\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(text, names)
        else:
            for line in re.findall(r"^\$ dfp (.*)", text, re.MULTILINE):
                outcome = cli(*shlex.split(line, comments=True))
                assert outcome.exit_code == 0, (line, outcome.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
