"""Entries as one HTML file. It is built as a tree, in which a user's text can only ever be a text node."""

import hashlib
from base64 import b64encode
from collections import Counter
from importlib.resources import files
from itertools import groupby
from string import Template
from xml.etree.ElementTree import Element, SubElement, tostring

from denoise_cli import __version__
from denoise_cli.inspection.page.entries import GROUPS, Entry
from denoise_cli.inspection.page.snapshot import CloseUp, Snapshot
from denoise_cli.inspection.text import brief, printable

_HEADINGS = {"failed": "Failed", "warned": "With warnings", "done": "Done", "skipped": "Skipped"}
_MOST_WARNINGS = 20  # for one file; a long stack can have one a plane


def render(entries: list[Entry], notes: list[str]) -> bytes:
    """`entries` are in order, and `notes` are about the whole run."""
    body = Element("body")
    _header(body, entries, notes)
    main = _add(body, "main")
    for group, members in groupby(enumerate(entries), lambda each: each[1].group):
        section = _add(main, "section", id=group)
        _add(section, "h2", _HEADINGS[group])
        for number, entry in members:
            _article(section, entry, f"file-{number}")
    _add(body, "footer", f"Made by denoise {__version__}")
    frame, style, script = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("page.html", "page.css", "page.js")
    )
    page = Template(frame).substitute(
        title=_files(len(entries)),
        style=style,
        script=script,
        script_digest=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        body=tostring(body, encoding="unicode", method="html"),
    )
    return page.encode()


def _add(parent: Element, tag: str, text: str = "", kind: str = "", **attributes: str) -> Element:
    named = {name.replace("_", "-"): value for name, value in attributes.items()}
    element = SubElement(parent, tag, named | ({"class": kind} if kind else {}))
    element.text = printable(text)
    return element


def _files(count: int) -> str:
    return "1 file" if count == 1 else f"{count:,} files"


def _header(body: Element, entries: list[Entry], notes: list[str]) -> None:
    header = _add(body, "header")
    _add(header, "h1", f"What denoise did to {_files(len(entries))}")
    counts, links = Counter(entry.group for entry in entries), _add(header, "nav", aria_label="Sections")
    for group in filter(counts.get, GROUPS):
        _add(links, "a", f"{counts[group]:,} {_HEADINGS[group].lower()}", group, href=f"#{group}")
    snapshots = [entry.snapshot for entry in entries if entry.snapshot]
    if snapshots:
        advice = "The removed part should look like noise: edges or texture in it are lost detail."
        _add(header, "p", f"The files that changed most come first. {advice}", "quiet")
    no_crop = sum(each.change > 0 and not each.close_up for each in snapshots)
    no_thumbnail = sum(not each.thumbnail for each in snapshots)
    if no_crop or no_thumbnail:
        parts = {"crops": no_crop, "thumbnails": no_thumbnail}
        which = " and ".join(f"the {what} of {_files(count)}" for what, count in parts.items() if count)
        text = (
            f"Left out, to keep this page quick: {which}, from the end of the list. Every file is named. "
            "To see the others, make a page for fewer files."
        )
        _add(header, "p", text, "warning", id="left-out")
    for note in notes:
        _add(header, "p", note, "warning")


def _article(section: Element, entry: Entry, anchor: str) -> None:
    snapshot = entry.snapshot
    article = _add(section, "article", kind="tall" if snapshot and snapshot.close_up else "")
    words = _add(article, "div", kind="words")
    _add(words, "h3", entry.name, id=anchor)
    if entry.summary:
        _add(words, "p", entry.summary, "error" if entry.group == "failed" else "")
    for warning in entry.warnings[:_MOST_WARNINGS]:
        _add(words, "p", warning, "warning")
    if (more := len(entry.warnings) - _MOST_WARNINGS) > 0:
        _add(words, "p", f"{more} more warnings; --json has them all", "warning")
    if snapshot:
        _add(words, "p", _facts(snapshot), "quiet")
    if entry.output:
        _add(
            words,
            "p",
            "Replaced in place" if entry.output == entry.name else f"Result: {entry.output}",
            "quiet",
        )
    if snapshot and (snapshot.thumbnail or snapshot.close_up):
        pictures = _add(article, "div", kind="pictures")
        _thumbnail(pictures, snapshot)
        if snapshot.close_up:
            _close_up(pictures, snapshot.close_up, anchor)


def _facts(snapshot: Snapshot) -> str:
    rms = snapshot.change * (snapshot.white - snapshot.black)
    facts = [
        "{} \N{MULTIPLICATION SIGN} {}".format(*snapshot.size),
        snapshot.which,
        f"changed by {rms:.3g} RMS, {100 * snapshot.change:.3g}% of the range shown" if rms else "unchanged",
        f"black is {brief(snapshot.black)} and white {brief(snapshot.white)}" * snapshot.is_stretched,
    ]
    return " · ".join(filter(None, facts))


def _picture(parent: Element, content: bytes, alt: str, kind: str = "") -> None:
    media = "png" if content.startswith(b"\x89PNG") else "jpeg"
    source = f"data:image/{media};base64,{b64encode(content).decode()}"
    _add(parent, "img", kind=kind, alt=alt, draggable="false", src=source)


def _thumbnail(pictures: Element, snapshot: Snapshot) -> None:
    if not snapshot.thumbnail:
        return
    figure = _add(pictures, "figure")
    frame = _add(figure, "div", kind="frame")
    _picture(frame, snapshot.thumbnail, "The whole result")
    if crop := snapshot.close_up:
        (width, height), (top, bottom, left, right) = snapshot.size, crop.window
        margins = top / height, 1 - right / width, 1 - bottom / height, left / width
        _add(frame, "span", kind="marker", style=f"inset:{' '.join(f'{each:.2%}' for each in margins)}")
    _add(figure, "figcaption", "Result, with the crop marked" if crop else "Result")


def _close_up(pictures: Element, crop: CloseUp, anchor: str) -> None:
    figure = _add(pictures, "figure", kind="comparison")
    frame = _add(figure, "div", kind="frame")
    _picture(frame, crop.after, "The crop after denoising", "after")
    _picture(frame, crop.before, "The crop before denoising", "before")
    _add(frame, "span", kind="divider")
    caption = _add(figure, "figcaption")
    _add(caption, "span", "Before")
    label = {"aria_label": "Divider between before and after", "aria_describedby": anchor}
    _add(caption, "input", type="range", value="50", autocomplete="off", **label)
    _add(caption, "span", "After")
    _add(caption, "span", f"At 100%, from x {crop.window.left}, y {crop.window.top}", "place")
    figure = _add(pictures, "figure")
    _picture(_add(figure, "div", kind="frame"), crop.removed, "What was removed from the crop", "removed")
    _add(figure, "figcaption", f"Removed: grey is 0, white is +{crop.reach:.3g}")
