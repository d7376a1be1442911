"""The Typer application: finds the command, and turns every error into one line and an exit code."""

import os
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer

from denoise_cli import __version__
from denoise_cli.arguments import ArgumentError
from denoise_cli.cli import methods
from denoise_cli.cli.add_noise import add_noise
from denoise_cli.cli.compare import compare
from denoise_cli.cli.estimate import estimate
from denoise_cli.cli.help import Command, Group
from denoise_cli.cli.options import with_option_groups
from denoise_cli.cli.process import FAILED, MISUSED
from denoise_cli.cli.sweep import sweep
from denoise_cli.cli.terminal import emit, say
from denoise_cli.files.errors import FileError, cause_of

COMMANDS: dict[str, Callable[..., int]] = {
    **methods.COMMANDS,
    "estimate": estimate,
    "add-noise": add_noise,
    "compare": compare,
    "sweep": sweep,
}
_ROOT_OPTIONS = ("-h", "--help", "--version", "--precompile", "--install-completion", "--show-completion")


def _print_version(wanted: bool) -> None:
    if wanted:
        emit(f"denoise {__version__}")
        raise typer.Exit


def _precompile(wanted: bool) -> None:
    if wanted:
        from denoise_cli.cli.precompile import precompile

        precompile()
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    precompile: Annotated[
        bool,
        typer.Option(
            "--precompile",
            callback=_precompile,
            help="Compile all the methods now, so that no later run has to. Use it in a container or in CI.",
        ),
    ] = False,
) -> None:
    """Remove noise from images. No option is required, because the noise is estimated from each image.

    With no command, `auto` runs. `denoise COMMAND --help` lists a command's options. The exit code is 0 on
    success, 1 if a file failed or scored below a minimum of `compare`, 2 for wrong usage, and 130 after
    Ctrl-C.

    Examples:
        denoise photo.jpg
        denoise shots/ -r -o clean/ --update
        denoise fpo-itv scan.png -o clean.png --weight 0.05
    """


def build(names: Iterable[str] = COMMANDS) -> Any:
    """The root command with these subcommands. Each takes time to build, so a run builds only its own."""
    app = typer.Typer(
        cls=Group,
        callback=_root,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in names:
        app.command(name, cls=Command)(with_option_groups(COMMANDS[name]))
    return typer.main.get_command(app)


def run(args: list[str]) -> int:
    """Run one command line, and return its exit code."""
    try:
        args = _with_command_first(args)
        root = build(args[:1] if args[0] in COMMANDS else COMMANDS)
        return root.main(args, prog_name="denoise", standalone_mode=False) or 0
    except typer.TyperException as error:
        say(" ".join(error.format_message().split()), "error")
        return error.exit_code
    except ArgumentError as error:
        say(str(error), "error")
        return MISUSED
    except FileError as error:
        say(str(error), "error")
        return FAILED
    except BrokenPipeError:
        raise
    except OSError as error:  # stdout on a full disk, say
        say(f"{error.filename or 'cannot continue'}: {cause_of(error)}", "error")
        return FAILED


def _with_command_first(args: list[str]) -> list[str]:
    """Spell out `denoise FILE...`, and allow options before the command."""
    if not args:
        return ["--help"]
    if args[0] in COMMANDS or args[0] in _ROOT_OPTIONS:
        return args
    place = _first_word(args)
    if place is not None and args[place] in COMMANDS:
        return [args[place], *args[:place], *args[place + 1 :]]
    if place is not None:
        _refuse_mistyped_command(args[place], args[place + 1 :])
    return ["auto", *args]


def _first_word(args: list[str]) -> int | None:
    """The place of the first argument that is neither an option nor an option's value."""
    if not args[0].startswith("-"):
        return 0
    options = [param for param in build(["auto"]).commands["auto"].params if getattr(param, "is_flag", False)]
    flags = {name for option in options for name in option.opts}
    is_value = False
    for place, word in enumerate(args):
        if is_value:
            is_value = False
        elif word in ("-", "--"):
            return None
        elif not word.startswith("-"):
            return place
        elif word.startswith("--"):
            is_value = word not in flags and "=" not in word
        else:  # in `-rvo`, only the last letter can await a value
            is_value = [f"-{letter}" in flags for letter in word[1:]] == [True] * (len(word) - 2) + [False]
    return None


def _refuse_mistyped_command(word: str, rest: list[str]) -> None:
    if os.path.lexists(word) or not word.replace("-", "").replace("_", "").isalnum():
        return
    from difflib import get_close_matches

    if guesses := get_close_matches(word.lower(), COMMANDS, n=2, cutoff=0.65):
        raise ArgumentError(f"{word!r} is neither a command nor a file; did you mean {' or '.join(guesses)}?")
    if rest and os.path.lexists(rest[0]):
        raise ArgumentError(f"{word!r} is neither a command nor a file; try one of {', '.join(COMMANDS)}")
