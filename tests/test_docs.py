"""The manual is true: its code runs, its commands exist, and its links lead somewhere.

The Python blocks of a page run in order, as one script in an empty folder. Every `simwise` command in a `sh` block is
parsed by the real command line. A comment on the line before a block changes what happens to it:

    <!-- file: problem.toml -->    the block is written to that file
    <!-- run -->                   the sh block is run, and must succeed
    <!-- not run: the reason -->   the Python block is only compiled

Running a page is a heavy test, unless LIGHT names the page.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import typer
from markdown_it import MarkdownIt

from simwise.cli.app import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PYTHON, SHELL = ("python", "py"), ("sh", "bash", "shell")
LIGHT = {"README.md", "docs/your-simulator.md"}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


every_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


@dataclass
class Block:
    language: str
    code: str
    line: int
    mark: str


def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def blocks(page):
    found, mark = [], ""
    for token in tokens(page):
        if token.type == "fence":
            found.append(Block(token.info.strip(), token.content, token.map[0] + 1, mark))
        comment = token.type == "html_block" and re.search(r"<!--\s*(.*?)\s*-->\s*$", token.content)
        mark = comment[1] if comment else ""
    return found


def script(page):
    """The page as a program that keeps the page's line numbers, so that a traceback points into it."""
    program = ""
    for block in blocks(page):
        if block.mark.startswith("file:"):
            path = f"__import__('pathlib').Path({block.mark.removeprefix('file:').strip()!r})"
            code = f"{path}.parent.mkdir(parents=True, exist_ok=True); {path}.write_text({block.code!r}, 'utf-8')\n"
        elif block.language in SHELL and block.mark == "run":
            code = f"__import__('subprocess').run(['sh', '-ec', {block.code!r}], check=True)\n"
        elif block.language in PYTHON and not block.mark.startswith("not run:"):
            code = block.code
        else:
            continue
        program += "\n" * (block.line - program.count("\n")) + code
    return program


def run_page(page, folder):
    program = script(page)
    if "examples/" in program:
        shutil.copytree(ROOT / "examples", folder / "examples")
    (folder / "manual_page.py").write_text(program, encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    ran = subprocess.run(
        [sys.executable, "manual_page.py"],
        cwd=folder,
        env={**os.environ, "PATH": path, "MPLBACKEND": "agg"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert ran.returncode == 0, f"{page.name} fails:\n{ran.stdout[-2000:]}\n{ran.stderr[-4000:]}"


def commands(page):
    """The arguments of each `simwise` command in the page's sh blocks."""
    for block in blocks(page):
        lines = block.code.replace("\\\n", " ").splitlines() if block.language in SHELL else []
        for line in (line for line in lines if "simwise" in line):
            lexer = shlex.shlex(re.sub(r"\s\d>", " >", line), posix=True, punctuation_chars=True)
            lexer.whitespace_split = True
            parts = [[]]
            for word in lexer:
                if word and set(word) <= set(lexer.punctuation_chars):
                    parts.append([])
                elif parts[-1] or not re.fullmatch(r"\w+=.*|\$|while|until|do|if|then|time|nohup|srun", word):
                    parts[-1].append(word)
            yield from (part[1:] for part in parts if part and Path(part[0]).name == "simwise")


def check_command(arguments):
    group = typer.main.get_command(build_app())
    name, *rest = arguments or ["--help"]
    if name.startswith("-"):
        assert name == "--help" or any(name in option.opts for option in group.params), f"simwise has no {name}"
        return
    assert name in group.commands, f"simwise has no command {name}"
    try:
        group.commands[name].make_context(name, [re.sub(r"\$\{?\w+\}?", "1", word) for word in rest])
    except typer.Exit:  # --help
        pass
    except Exception as error:
        raise AssertionError(f"simwise {shlex.join(arguments)}: {error!r}") from error


def anchors(page):
    parsed, found = tokens(page), set(re.findall(r'\bid="([^"]+)"', page.read_text(encoding="utf-8")))
    for token, inline in pairwise(parsed):
        if token.type == "heading_open":
            title = "".join(child.content for child in inline.children)
            slug = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            found.add(next(name for n in range(999) if (name := f"{slug}-{n}" if n else slug) not in found))
    return found


def broken_links(page):
    for token in (inner for outer in tokens(page) for inner in (outer, *(outer.children or ()))):
        in_markup = re.findall(r'(?:href|src)="([^"]+)"', token.content) if token.type.startswith("html") else []
        for link in filter(None, [token.attrGet("href"), token.attrGet("src"), *in_markup]):
            parts = urlsplit(link)
            target = page.parent / unquote(parts.path) if parts.path else page
            if parts.scheme or parts.netloc:
                continue
            if not target.exists() or (
                parts.fragment and target.suffix == ".md" and unquote(parts.fragment) not in anchors(target)
            ):
                yield link


@every_page
def test_the_code_compiles(page):
    for block in blocks(page):
        if block.language in PYTHON:
            compile("\n" * block.line + block.code, page, "exec")


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[] if name_of(page) in LIGHT else pytest.mark.heavy) for page in PAGES if script(page)],
    ids=name_of,
)
def test_the_code_runs(page, tmp_path):
    run_page(page, tmp_path)


@every_page
def test_the_commands_exist(page):
    for arguments in commands(page):
        check_command(arguments)


@every_page
def test_the_links_resolve(page):
    assert list(broken_links(page)) == []


def test_these_checks_catch_a_wrong_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `title`!\n[good](#a-title) [bad](page.md#other) ![gone](gone.png) [far](https://example.org)\n\n"
        "<!-- file: data.txt -->\n```text\n7\n```\n"
        "<!-- run -->\n```sh\ncp data.txt copy.txt\n```\n"
        "<!-- not run: it needs a cluster -->\n```python\nraise SystemExit\n```\n"
        "```python\nnumber = int(open('copy.txt').read())\n```\n"
        "```python\nassert number == 8, number\n```\n"
        "```sh\npip install simwise\nA=1 simwise report a.db \\\n  --colour red 2>&1 | tail  # simwise nothing\n```\n"
    )
    assert list(broken_links(page)) == ["page.md#other", "gone.png"]
    with pytest.raises(AssertionError, match=r"(?s)line 20.*AssertionError: 7"):
        run_page(page, tmp_path)
    assert list(commands(page)) == [["report", "a.db", "--colour", "red"]]
    check_command(["report", "a.db", "--output", "a.html"])
    for wrong in (["report", "a.db", "--colour", "red"], ["import"], ["retort"]):
        with pytest.raises(AssertionError, match="simwise"):
            check_command(wrong)
