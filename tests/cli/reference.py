"""Writes docs/commands.md from `--help`: run `python -m tests.cli.reference`."""

import io
import re
from contextlib import redirect_stdout
from pathlib import Path

from denoise_cli.cli import methods
from denoise_cli.cli.app import COMMANDS, build

PAGE = Path(__file__).parents[2] / "docs/commands.md"
_HEAD = """# Commands

This page is made from the output of `--help`, with the shared options listed once. To regenerate it, run
`python -m tests.cli.reference`. [Folders, pipes and automation](recipes.md) describes the JSON lines and the
exit codes.
"""
_OPTION = re.compile(r"^  -.*\n(?:    +.*\n)*", re.MULTILINE)
_EMPTY_SECTION = re.compile(r"\n\w+:\n(?=\n|\Z)")


def help_text(*command):
    with redirect_stdout(io.StringIO()) as text:
        build().main([*command, "--help"], prog_name="denoise", standalone_mode=False, terminal_width=100)
    return text.getvalue()


def options_in(text):
    """Each option's entry, without its layout, which depends on the other options of its section."""
    return [tuple(entry.split()) for entry in _OPTION.findall(text)]


def keeping(text, is_kept):
    kept = _OPTION.sub(lambda entry: entry[0] if is_kept(tuple(entry[0].split())) else "", text)
    return _EMPTY_SECTION.sub("", kept)


def section(title, text, ending=""):
    return f"\n## {title}\n\n```text\n{text}```\n{ending}"


def render():
    texts = {name: help_text(name) for name in COMMANDS}
    shared = set.intersection(*(set(options_in(texts[name])) for name in methods.COMMANDS))
    common = keeping(texts["auto"][texts["auto"].index("\nOptions:") :], shared.__contains__).lstrip()
    sections = [section("denoise", help_text()), section("Options of every denoising command", common)]
    link = "[shared options](#options-of-every-denoising-command)"
    for name, text in texts.items():
        flags = [next(it for it in entry if it[:2] == "--") for entry in options_in(text) if entry in shared]
        listed = ", ".join(f"`{flag}`" for flag in flags)
        ending = f"all the {link}" if name in methods.COMMANDS else f"these {link}: {listed}"
        own = keeping(text, lambda entry: entry not in shared)
        sections.append(section(f"denoise {name}", own, f"\nIt also takes {ending}.\n"))
    return _HEAD + "".join(sections)


if __name__ == "__main__":
    PAGE.write_text(render())
