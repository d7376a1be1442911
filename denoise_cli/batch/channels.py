"""Converts options that address a hyperstack's channels into options for the planes of one channel."""

from typing import Any

from denoise_cli.arguments import ArgumentError


def options_for(options: dict[str, Any], names: tuple[str, ...], index: int) -> dict[str, Any] | None:
    """Return the options for the channel at `index`, or None if the `channels` option excludes it."""
    own, count = dict(options), len(names)
    if (wanted := own.pop("channels", None)) is not None and index not in _chosen_indexes(wanted, names):
        return None
    if len(levels := own.get("sigma", "").split(",")) > 1:
        if len(levels) != count:
            raise ArgumentError(f"sigma needs one value or one for each channel ({count}), not {len(levels)}")
        own["sigma"] = levels[index]
    if profiles := isinstance(profile := own.get("profile"), dict) and profile.get("channels"):
        if len(profiles) != count:
            raise ArgumentError(f"the profile is for {len(profiles)} channel(s), but the image has {count}")
        own["profile"] = profiles[index]
    return own


def _chosen_indexes(wanted: str, names: tuple[str, ...]) -> set[int]:
    """Return the indexes of the channels that `wanted` lists.

    A number is always an index, even if a channel has it as its name. `y`, which is the name of a grey
    plane's only channel, selects all the channels.
    """
    known = {"y": set(range(len(names)))}
    known |= {name.strip().casefold(): {index} for index, name in enumerate(names)}
    known |= {name: {index} for index, name in enumerate(names)}
    known |= {str(index): {index} for index in range(len(names))}
    chosen = set[int]()
    for word in [wanted] if wanted in known else map(str.strip, wanted.split(",")):
        if not (found := known.get(word) or known.get(word.casefold())):
            offer = f"{', '.join(names)} or " * (names[0] != "0") + f"0 to {len(names) - 1}"
            raise ArgumentError(f"channels: this image has no channel {word!r}; it has {offer}")
        chosen |= found
    return chosen
