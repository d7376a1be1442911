from pathlib import Path

from tests.cli.interface import interface


def test_no_released_flag_argument_or_json_key_is_gone(denoise):
    now = interface(lambda line: denoise(*line.split()).out)
    lines = [
        line
        for file in Path(__file__).parent.glob("interface-*.txt")
        for line in file.read_text().splitlines()
    ]
    released = [line.split(": ") for line in lines]
    assert released and not {
        what: gone for what, names in released if (gone := set(names.split()) - now[what])
    }
