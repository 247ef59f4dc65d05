"""Builds a self-contained HTML page."""

import base64
from collections.abc import Iterable
from html import escape

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; }
img { max-width: 100%; }
table { border-collapse: collapse; }
th, td { text-align: left; vertical-align: top; padding: .2em 1.2em .2em 0; }
td { border-top: 1px solid #ddd; font-variant-numeric: tabular-nums; overflow-wrap: anywhere; }
pre { background: #f4f4f4; padding: 1em; white-space: pre-wrap; overflow-wrap: anywhere; }
</style>
"""


class HtmlPage:
    """An HTML page that is built from top to bottom. All text is escaped."""

    def __init__(self, title: str) -> None:
        self._parts = [_HEAD, _element("title", title), _element("h1", title)]

    def heading(self, text: str) -> None:
        self._parts.append(_element("h2", text))

    def text(self, text: str) -> None:
        self._parts.append(_element("p", text))

    def code(self, text: str) -> None:
        self._parts.append(_element("pre", text))

    def table(self, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
        lines = ["".join(_element("th", name) for name in header)]
        lines += ["".join(_element("td", cell) for cell in row) for row in rows]
        self._parts += ["<table>", *(f"<tr>{line}</tr>" for line in lines if line), "</table>"]

    def picture(self, png: bytes, description: str) -> None:
        source = "data:image/png;base64," + base64.b64encode(png).decode()
        self._parts.append(f'<img alt="{escape(description)}" src="{source}">')

    def to_bytes(self) -> bytes:
        return "\n".join([*self._parts, "</html>\n"]).encode(errors="backslashreplace")


def _element(tag: str, content: object) -> str:
    return f"<{tag}>{escape(str(content))}</{tag}>"
