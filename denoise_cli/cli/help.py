"""The layout of `--help`: plain text in sections. Rich's panels take longer to load than all the rest."""

import inspect
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        arguments = [param.metavar or "" for param in self.params if param.param_type_name == "argument"]
        formatter.write_usage(ctx.command_path, " ".join(["[OPTIONS]", *arguments]))
        _write_body(self, ctx, formatter, Arguments=[], Options=[])


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write_usage(ctx.command_path, "[COMMAND] [OPTIONS] FILE...")
        commands = [(name, (command.help or "").split("\n")[0]) for name, command in self.commands.items()]
        _write_body(self, ctx, formatter, Commands=commands)


def _write_body(command: Any, ctx: Any, formatter: Any, **sections: list[tuple[str, str]]) -> None:
    description, _, examples = inspect.cleandoc(command.help).partition("\n\nExamples:\n")
    formatter.write_paragraph()
    with formatter.indentation():
        formatter.write_text(description)
    with formatter.section("Examples"):
        formatter.write("".join(f"  {line.strip()}\n" for line in examples.splitlines()))
    for param in command.get_params(ctx):
        if param.param_type_name == "argument":
            sections["Arguments"].append((param.metavar, param.help))
        else:
            names = ", ".join(sorted(param.opts, key=lambda name: name.startswith("--")))
            spelling = " / ".join([names, *param.secondary_opts])
            row = f"{spelling} {param.metavar or ''}".rstrip(), param.help
            sections.setdefault(getattr(param, "rich_help_panel", None) or "Options", []).append(row)
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl(rows, col_max=24)
