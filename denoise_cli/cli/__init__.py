"""The `denoise` command: Typer commands, their shared options and terminal output. No maths."""

from typing import NoReturn


def main() -> NoReturn:
    """Run the command line, and end the process."""
    from denoise_cli.cli.process import supervise

    supervise(_run)


def _run() -> int:
    import sys

    from denoise_cli.cli.app import run

    return run(sys.argv[1:])
