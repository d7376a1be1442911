"""One file's card. It is built as a tree, in which a user's text can only ever be a text node."""

import re
from base64 import b64encode
from xml.etree.ElementTree import Element, SubElement

from denoise_cli.inspection.page.entries import Entry
from denoise_cli.inspection.page.snapshot import SIDE, CloseUp, Snapshot, zoom_for
from denoise_cli.inspection.text import printable

_MOST_WARNINGS = 20  # The limit for one file, since a long stack can have a warning for every plane.
_OPTION = re.compile(r"(?<!\S)(--(?:assume |dtype |parts )?[a-z][\w,-]*\w)")


def add(parent: Element, tag: str, text: str = "", kind: str = "", **attributes: str) -> Element:
    named = {name.replace("_", "-"): value for name, value in attributes.items()}
    element = SubElement(parent, tag, named | ({"class": kind} if kind else {}))
    element.text = printable(text)
    return element


def add_card(section: Element, entry: Entry, anchor: str) -> None:
    card = add(section, "article")
    add(card, "h3", entry.name, id=anchor)
    for note in entry.notes:
        _message(card, note, "error" if "failed" in entry.groups else "")
    for warning in entry.warnings[:_MOST_WARNINGS]:
        _message(card, warning, "warning")
    if (more := len(entry.warnings) - _MOST_WARNINGS) > 0:
        add(card, "p", f"{more} more warnings; --json has them all", "warning")
    if entry.output:
        place = "Replaced in place" if entry.output == entry.name else f"Result: {entry.output}"
        add(card, "p", place, "quiet")
    for snapshot in entry.snapshots:
        if snapshot.channel:
            add(card, "h4", snapshot.channel)
        for note in entry.channel_notes.get(snapshot.channel, ()):
            _message(card, note)
        add(card, "p", _facts(snapshot), "quiet")
        if snapshot.thumbnail or snapshot.close_up:
            _pictures(add(card, "div", kind="pictures"), snapshot, anchor)
        if snapshot.close_up and snapshot.close_up.stretch:
            add(card, "p", snapshot.close_up.stretch, "quiet stretch")


def _message(card: Element, text: str, kind: str = "") -> None:
    """Add a paragraph in which options are set as code, so that no line breaks at their hyphens."""
    first, *others = _OPTION.split(text)
    paragraph = add(card, "p", first, kind)
    for option, rest in zip(others[::2], others[1::2], strict=True):
        add(paragraph, "code", option).tail = printable(rest)


def _facts(snapshot: Snapshot) -> str:
    change = f"changed by {snapshot.rms:.3g} RMS, {100 * snapshot.change:.3g}% of its range"
    size = "{} \N{MULTIPLICATION SIGN} {}".format(*snapshot.size)
    return " · ".join(filter(None, (size, snapshot.which, change if snapshot.rms else "unchanged")))


def _pictures(row: Element, snapshot: Snapshot, anchor: str) -> None:
    crop = snapshot.close_up
    is_whole = crop is not None and crop.window.shape == snapshot.size[::-1]
    if snapshot.thumbnail and (snapshot.rms or not is_whole):
        _thumbnail(row, snapshot.thumbnail, snapshot.size, None if is_whole else crop)
    if crop is None:
        return
    zoom = zoom_for(crop.window.shape)
    size = crop.window.shape[1] * zoom, crop.window.shape[0] * zoom
    place = f"At {zoom:.0%}" + ("" if is_whole else f", from x {crop.window.left}, y {crop.window.top}")
    if crop.after:
        _comparison(row, crop, size, place, anchor)
        figure = add(row, "figure")
        _picture(add(figure, "div", kind="frame"), crop.removed, size, "What was removed", "removed")
        add(figure, "figcaption", f"Removed: grey is 0, white is +{crop.reach:.3g}")
    else:
        figure = add(row, "figure")
        _picture(add(figure, "div", kind="frame"), crop.before, size, "The crop, unchanged", "same")
        add(figure, "figcaption", place)


def _picture(parent: Element, content: bytes, size: tuple[int, int], alt: str, kind: str) -> None:
    """Add an image with an explicit size, so that the layout does not shift while it is decoded."""
    media = "png" if content.startswith(b"\x89PNG") else "jpeg"
    source = f"data:image/{media};base64,{b64encode(content).decode()}"
    width, height = map(str, size)
    add(parent, "img", kind=kind, alt=alt, draggable="false", width=width, height=height, src=source)


def _thumbnail(row: Element, content: bytes, size: tuple[int, int], crop: CloseUp | None) -> None:
    figure = add(row, "figure")
    frame = add(figure, "div", kind="frame")
    (width, height), scale = size, min(zoom_for(size), SIDE / max(size))
    shown = max(1, round(width * scale)), max(1, round(height * scale))
    _picture(frame, content, shown, "The whole result", "enlarged" if scale > 1 else "")
    if crop:
        top, bottom, left, right = crop.window
        margins = top / height, 1 - right / width, 1 - bottom / height, left / width
        add(frame, "span", kind="marker", style=f"inset:{' '.join(f'{each:.2%}' for each in margins)}")
    add(figure, "figcaption", "Result, with the crop marked" if crop else "Result")


def _comparison(row: Element, crop: CloseUp, size: tuple[int, int], place: str, anchor: str) -> None:
    figure = add(row, "figure", kind="comparison")
    frame = add(figure, "div", kind="frame")
    _picture(frame, crop.after, size, "The crop after denoising", "after")
    _picture(frame, crop.before, size, "The crop before denoising", "before")
    divider = add(frame, "span", kind="divider")
    for half in ("Before", "After"):
        add(divider, "span", half)
    label = {"aria_label": "Percent of the crop shown before denoising", "aria_describedby": anchor}
    add(figure, "input", type="range", value="50", autocomplete="off", style=f"width:{size[0]}px", **label)
    add(figure, "figcaption", place)
