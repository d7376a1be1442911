from pathlib import Path

from denoise_cli import __version__
from tests.cli.interface import interface


def test_no_released_flag_argument_or_json_key_is_gone(denoise):
    lists = {
        file.name: file.read_text().splitlines() for file in Path(__file__).parent.glob("interface-*.txt")
    }
    releases = "0.1.0", "0.2.0", "0.3.0", __version__
    assert {f"interface-{each}.txt" for each in releases} <= set(lists) and all(lists.values())
    now = interface(lambda line: denoise(*line.split()).out)
    assert not {
        (release, what): gone
        for release, lines in lists.items()
        for what, names in (line.split(": ") for line in lines)
        if (gone := set(names.split()) - now.get(what, set()))
    }
