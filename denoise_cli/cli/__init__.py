"""The `denoise` command: Typer commands, their shared options and terminal output. No maths."""

from typing import NoReturn


def main() -> NoReturn:
    """Run the command line, and end the process."""
    from denoise_cli.cli.process import supervise

    supervise(_run)


def _run() -> int:
    import sys

    from denoise_cli.cli.process import quick_imports

    with quick_imports():
        from denoise_cli.cli.app import run
    from denoise_cli.cli.terminal import say
    from denoise_cli.runtime.notices import warning_listeners

    warning_listeners.append(lambda message: say(message, "warning"))
    return run(sys.argv[1:])
