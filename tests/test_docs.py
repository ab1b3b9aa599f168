"""The manual is held to the product: its commands parse, its settings load, and its links lead somewhere."""

import dataclasses
import re
import shlex
import typing

import pytest

from burstwatch.agent import cli as agent_cli
from burstwatch.agent.console import build_parser
from burstwatch.config.errors import InputError
from burstwatch.config.schema import load
from burstwatch.config.server import ServerSettings
from burstwatch.config.settings import Settings
from burstwatch.export import cli as export_cli
from burstwatch.server import cli as server_cli
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAMS = {
    "burstwatch": ("burstwatch.agent.commands", agent_cli.COMMANDS),
    "burstwatch-export": ("burstwatch.export.commands", export_cli.COMMANDS),
    "burstwatch-server": ("burstwatch.server.commands", server_cli.COMMANDS),
}
EXAMPLES = {Settings: ROOT / "config/examples/agent.toml", ServerSettings: ROOT / "config/examples/server.toml"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def calls(page):
    """The words of each call of one of our programs, in the page's shell examples."""
    lines = [line for block in blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines()]
    lines += [line[2:] for block in blocks(page, "console") for line in block.splitlines() if line.startswith("$ ")]
    for line in lines:
        for call in re.findall(r"(?:^\s*|sudo |[|;&(] *)(?:\S*bin/)?(burstwatch(?:-\w+)? [^|;&<>)]*)", line):
            yield shlex.split(call, comments=True)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def keys(section):
    for key, hint in typing.get_type_hints(section).items():
        inner = [each for each in (hint, *typing.get_args(hint)) if dataclasses.is_dataclass(each)]
        yield from keys(inner[0]) if inner else [key]


@each_page
def test_every_command_is_accepted(page):
    for program, *words in calls(page):
        if "--help" not in words:
            assert build_parser(program, "", *PROGRAMS[program], words).parse_args(words).run


def test_every_subcommand_has_an_example():
    shown = {tuple(call[:2]) for page in PAGES for call in calls(page)}
    assert {(program, name) for program, (_, commands) in PROGRAMS.items() for name in commands} - shown == set()


@each_page
def test_every_make_target_and_benchmark_exists(page):
    targets = set(re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
    benchmarks = {path.stem for path in (ROOT / "benchmarks").glob("*.py") if "def main(" in path.read_text()}
    named = set(re.findall(r"(?:^|`|sudo )make ([a-z][\w-]*\w)\b(?!-)", page.read_text(), re.MULTILINE))
    named |= {f"bench-{name}" for name in re.findall(r"-m benchmarks\.([a-z_]+)", page.read_text())}
    assert named - targets - {"bench-NAME"} - {f"bench-{name}" for name in benchmarks} == set()


@each_page
def test_every_settings_example_loads(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(block)
        try:
            load(tmp_path / "example.toml", Settings)
        except InputError:
            load(tmp_path / "example.toml", ServerSettings)


@each_page
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_example_settings_show_every_key():
    shown = set(re.findall(r"\b(\w+) = ", "".join(path.read_text() for path in EXAMPLES.values())))
    assert {*keys(Settings), *keys(ServerSettings)} - shown == set()


@pytest.mark.parametrize("schema", EXAMPLES)
def test_the_example_settings_change_nothing_until_their_lines_are_in_force(schema, tmp_path):
    assert load(EXAMPLES[schema], schema) == schema()
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^#(?=[\w\[])", "", EXAMPLES[schema].read_text()))
    assert load(tmp_path / "all.toml", schema) != schema()


def test_the_readmes_example_shows_what_it_says(burstwatch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = re.findall(r"^\$ burstwatch (.*)\n((?:[^$].*\n)*)", "".join(blocks(PAGES[0], "console")), re.MULTILINE)
    assert steps
    for command, shown in steps:
        result = burstwatch(*shlex.split(command))
        assert result.status == 0
        assert set(shown.split("\n")) <= set((result.out + result.err).split("\n"))
