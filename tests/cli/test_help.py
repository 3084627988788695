import io
import re
from pathlib import Path

import pytest
from rich.console import Console

from islands.cli.commands import app
from islands.options.commands import RunOptions, SolveOptions
from islands.options.declaration import declared

COMMANDS = [name for name in app if not name.startswith("-")]


@pytest.fixture
def panels_of():
    """Give the rows of each panel of a command's help, on a terminal that wraps no line."""

    def panels(command):
        app([command, "--help"], console=Console(width=500, file=(shown := io.StringIO())))
        boxes = shown.getvalue().split("╭")[1:]
        return [re.findall(r"│ (.*?) *│", box) for box in boxes]

    return panels


@pytest.mark.parametrize("command", COMMANDS)
def test_every_help_text_is_whole_sentences(command, panels_of):
    rows = [row for panel in panels_of(command) for row in panel]
    assert rows or command == "compile"
    assert [row for row in rows if not re.search(r"\.( \[[^]]*\])*$", row)] == []


@pytest.mark.parametrize(
    ("command", "options", "needed", "rare"),
    [
        ("solve", SolveOptions, {"--current", "--time-limit", "--csv", "--json"}, "--population"),
        ("run", RunOptions, {"--runs", "--islands", "--topology", "--seed"}, "--encoding"),
    ],
)
def test_help_opens_with_the_main_options_and_has_all(command, options, needed, rare, panels_of):
    _arguments, main, *others = ({row.split()[0] for row in each} for each in panels_of(command))
    assert needed <= main
    assert rare not in main
    assert len(main) <= 16
    for name, option in declared(options).items():
        flag = option.flag or "--" + name.replace("_", "-")
        assert (flag in main.union(*others)) == option.has_flag


def test_the_manual_names_every_flag(panels_of):
    pages = (Path(__file__).parents[2] / "docs").glob("*.md")
    documented = {
        flag for page in pages for flag in re.findall(r"--[\w-]+", page.read_text("utf-8"))
    }
    rows = [row for command in COMMANDS for panel in panels_of(command) for row in panel]
    assert {row.split()[0] for row in rows if row.startswith("--")} <= documented
