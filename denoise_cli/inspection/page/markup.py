"""Entries as one HTML file: its header and its sections."""

import hashlib
from base64 import b64encode
from collections import Counter
from importlib.resources import files
from string import Template
from xml.etree.ElementTree import Element, tostring

from denoise_cli import __version__
from denoise_cli.inspection.groups import GROUPS, Group
from denoise_cli.inspection.page.cards import add, add_card
from denoise_cli.inspection.page.entries import Entry


def render(entries: list[Entry], notes: list[str]) -> bytes:
    """`entries` are in order, and `notes` are about the whole run."""
    body = Element("body")
    members = {group: [entry for entry in entries if group in entry.groups] for group in GROUPS}
    members = {group: own for group, own in members.items() if own}
    _header(body, entries, members, notes)
    main = add(body, "main")
    for group, own in members.items():
        _section(main, group, own)
    add(body, "footer", f"Made by denoise {__version__}")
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


def _files(count: int) -> str:
    return "1 file" if count == 1 else f"{count:,} files"


def _header(body: Element, entries: list[Entry], members: dict[Group, list[Entry]], notes: list[str]) -> None:
    header = add(body, "header")
    add(header, "h1", f"What denoise did to {_files(len(entries))}")
    links = add(header, "nav", aria_label="Sections")
    for group, own in members.items():
        add(links, "a", f"{len(own):,} {GROUPS[group]}", group, href=f"#{group}")
    if any(entry.snapshots for entry in entries):
        advice = "The removed part should look like noise: edges or texture in it are lost detail."
        add(header, "p", f"The files that changed most come first. {advice}", "quiet")
    missing = {
        "crops": sum(not all(each.close_up for each in entry.snapshots) for entry in entries),
        "thumbnails": sum(not all(each.thumbnail for each in entry.snapshots) for entry in entries),
    }
    if which := " and ".join(f"the {what} of {_files(count)}" for what, count in missing.items() if count):
        text = (
            f"Left out, to keep this page quick: {which}, from the end of the list. Every file is named. "
            "To see the others, make a page for fewer files."
        )
        add(header, "p", text, "warning", id="left-out")
    for note in notes:
        add(header, "p", note, "warning")


def _section(main: Element, group: Group, members: list[Entry]) -> None:
    """Add a section. A file whose card is in an earlier section gets a link instead of a second card."""
    section = add(main, "section", id=group)
    add(section, "h2", GROUPS[group].capitalize())
    if elsewhere := Counter(entry.groups[0] for entry in members if entry.groups[0] != group):
        why = "Files that were up to date" if group == "skipped" else "Files with warnings"
        add(section, "p", f"{why} are counted here, and shown above:", "quiet")
        links = add(section, "p", kind="links")
        for other, count in elsewhere.items():
            add(links, "a", f"{_files(count)} under {GROUPS[other].capitalize()}", href=f"#{other}")
    for number, entry in enumerate(entry for entry in members if entry.groups[0] == group):
        add_card(section, entry, f"{group}-{number}")
