"""The README and the manual: examples run, commands parse, links lead somewhere, and the site builds."""

import inspect
import re
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import stmix_jax as stmix
from stmix_jax.cli.arguments import build_parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run: \S.*? -->\n+)?```(\w+)\n((?s:.*?))^```", re.MULTILINE)


def blocks(page, *languages):
    """Line number, code, and whether it is to be run."""
    text = page.read_text(encoding="utf-8")
    found = [match for match in BLOCK.finditer(text) if match[2] in languages]
    return [(text.count("\n", 0, match.start(3)), match[3], not match[1]) for match in found]


def pages_with(*languages):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, *languages)], ids=lambda page: page.name
    )


@pages_with("python")
def test_examples_run(page, small_simulation, small_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"stmix": stmix, "np": np, "pd": pd, "fit": small_fit}
    names |= {"simulation": small_simulation, "data": small_simulation.data}
    for line, code, to_run in blocks(page, "python"):
        # The blank lines make a traceback point at the page's own line.
        compiled = compile("\n" * line + code, str(page), "exec")
        assert set(re.findall(r"\bstmix\.(\w+)", code)) <= {*stmix.__all__, "__version__"}
        if to_run:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", stmix.ConvergenceWarning)
                exec(compiled, names)
            pyplot.close("all")


@pages_with("sh", "bash")
def test_commands_use_options_that_exist(page):
    for _, code, _ in blocks(page, "sh", "bash"):
        for command in re.findall(r"(?:^|[ /])stmix ([^&|;\n]+)", code.replace("\\\n", " "), re.MULTILINE):
            try:
                build_parser().parse_args(shlex.split(command, comments=True))
            except SystemExit as stop:
                assert stop.code == 0, command


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    slugs = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    slugs += re.findall(r'<a id="(.*?)">', page.read_text(encoding="utf-8"))
    return {*slugs, *(f"{slug}-{repeat}" for slug in slugs for repeat in range(1, slugs.count(slug)))}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_reference_covers_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: stmix_jax\.(\S+)", page, re.MULTILINE)) == sorted(stmix.__all__)


def test_the_site_builds_and_shows_every_public_name(tmp_path):
    pytest.importorskip("mkdocstrings", reason="needs the docs extra")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    public = set(stmix.__all__)
    for name in stmix.__all__:
        if inspect.ismodule(item := getattr(stmix, name)):
            public = (public - {name}) | {f"{name}.{each}" for each in item.__all__}
    page = (tmp_path / "api.html").read_text(encoding="utf-8")
    assert public - set(re.findall(r'<h3 id="stmix_jax\.([\w.]+)"', page)) == set()


def test_the_manual_names_every_option_of_the_command_line():
    commands = next(action.choices for action in build_parser()._actions if action.dest == "command")
    options = {name for command in commands.values() for name in command._option_string_actions} - {"-h"}
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert options - set(re.findall(r"--[\w-]+", page)) == set()
