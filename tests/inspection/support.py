"""Reading the page that a test's command wrote."""

import html
import io
import re
from base64 import b64decode
from pathlib import Path

from tests.cli.support import load

TV = "fpo-itv", "--weight", 0.1, "--html", "p.html"


def page():
    return Path("p.html").read_text("utf-8")


def names():
    return re.findall(r"<h3[^>]*>(.*?)</h3>", page())


def cards():
    return re.findall(r"<article>.*?</article>", page())


def counts():
    return re.findall(r"<a [^>]*>(.*?)</a>", re.search(r"<nav.*?</nav>", page())[0])


def words(markup):
    return html.unescape(re.sub(r"<[^>]*>", "", markup))


def pictures(kind):
    return [load(io.BytesIO(b64decode(it))) for it in re.findall(rf'base64,([^"]*)" class="{kind}"', page())]
