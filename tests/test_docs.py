"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, ROOT, cli

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
EXTENDING = ROOT / "docs" / "extending.md"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NAMED = re.compile(r"# (\S+\.(?:toml|py|csv))\n")


def runnable(page):
    """Python, `console` lines, and files or their edits, which name the file in their first line.

    `sh` blocks need other hosts, the reader's own files or too much time, and `py` blocks are fragments.
    """
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, text) for kind, text in blocks if kind in ("python", "console") or NAMED.match(text)]


def edited(text, changes):
    """Each paragraph's `+` lines replace the one line that begins as its `-` line does, or else go at the end."""
    for paragraph in changes.split("\n\n"):
        new = "".join(re.findall(r"^\+(.*\n)", paragraph + "\n", re.MULTILINE))
        if old := re.search(r"^-(.*)", paragraph, re.MULTILINE):
            [line] = [line for line in text.splitlines(keepends=True) if line.startswith(old[1])]
            text = text.replace(line, new)
        else:
            text += new
    return text


def lightened(words, page):
    """The same answer for less: each worker starts a solver's process, and a plot costs as much as a run."""
    if words[0] != "run":
        return words
    return [*words, "--workers", "1", *([] if page.name == "first-analysis.md" else ["--no-plot"])]


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """The file and the anchor of each relative link and picture."""
    targets = re.findall(r'(?:\]\(|src=")([^)":]+)[)"]', prose(page))
    parts = [target.partition("#") for target in targets]
    return [((page.parent / name).resolve() if name else page, anchor) for name, _, anchor in parts]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if runnable(page) and page != EXTENDING], ids=lambda page: page.name
)
@pytest.mark.slow
def test_examples(page):
    shutil.copytree(EXAMPLES, "examples")
    names = {"__name__": "manual"}
    for kind, text in runnable(page):
        if named := NAMED.match(text):
            path = Path(named[1])
            content = edited(path.read_text(encoding="utf-8"), text) if kind == "diff" else text
            path.write_text(content, encoding="utf-8")
        elif kind == "python":
            exec(text, names)
        else:
            for line in re.findall(r"^\$ dfp (.*)", text, re.MULTILINE):
                outcome = cli(*lightened(shlex.split(line, comments=True), page))
                assert outcome.exit_code == 0, (line, outcome.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    assert [path for path, _ in links(page) if not path.exists()] == []
    assert [f"{path.name}#{anchor}" for path, anchor in links(page) if anchor and anchor not in anchors(path)] == []


def test_the_readme_lists_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {path for path, _ in links(README)}


def test_the_architecture_matches_the_tree():
    package = ROOT / "dfp"
    named = set(
        re.findall(r"`([a-z_/]+(?:/|\.pyi?))`", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"))
    )
    assert [name for name in named if not ((package / name).exists() or (ROOT / name).exists())] == []
    folders = {path.parent for path in package.rglob("*.py")} - {package}
    main_folders = [folder.relative_to(package) for folder in folders if len(folder.relative_to(package).parts) <= 2]
    assert [folder for folder in main_folders if f"{folder.as_posix()}/" not in named] == []
    assert max(len(list(folder.glob("*.py"))) for folder in folders) <= 20


@pytest.mark.slow
def test_the_examples_of_extending_dfp():
    """In a process of their own, since what they register would stay for the other tests."""
    strict = "import warnings, dfp\nwarnings.simplefilter('error', dfp.DfpWarning)"
    refused = """
import pytest
with pytest.raises(dfp.NotApplicable, match="'switching'"):
    load = {"kind": "switching", "force": 1, "interval": 1}
    dfp.solve(dfp.Problem(**dict(problem) | {"excitation": load}), "poisson")
"""
    Path("extending.py").write_text("\n".join([strict, *(text for _, text in runnable(EXTENDING)), refused]), "utf-8")
    subprocess.run([sys.executable, "extending.py"], check=True)
