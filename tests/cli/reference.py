"""Writes docs/commands.md from `--help`: run `python -m tests.cli.reference`."""

import io
from contextlib import redirect_stdout
from pathlib import Path

from denoise_cli.cli.app import COMMANDS, build

PAGE = Path(__file__).parents[2] / "docs/commands.md"
_HEAD = """# Commands

This page is the output of `--help`. To regenerate it, run `python -m tests.cli.reference`.
[recipes.md](recipes.md) describes batches, the JSON lines and the exit codes.
"""


def help_text(*command):
    with redirect_stdout(io.StringIO()) as text:
        build().main([*command, "--help"], prog_name="denoise", standalone_mode=False, terminal_width=100)
    return text.getvalue()


def render():
    commands = [[], *([name] for name in COMMANDS)]
    sections = (f"\n## {' '.join(['denoise', *it])}\n\n```text\n{help_text(*it)}```\n" for it in commands)
    return _HEAD + "".join(sections)


if __name__ == "__main__":
    PAGE.write_text(render())
