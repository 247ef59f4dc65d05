import base64
import os
from html.parser import HTMLParser
from pathlib import Path

import pytest
from support import run

import rotorloop


class ParsedPage(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_a_report_stands_alone_needs_no_qt_and_keeps_text_as_text():
    text = "</pre><script>alert(1)</script> $\\frac{$ &amp;"
    flight = rotorloop.simulate("demo", {"description": text, "duration": 4}, log="a.mcap")
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "QT_QPA_PLATFORM": ""}
    result = run("report", "a.mcap", env=environment)
    assert result.returncode == 0, result.stderr
    assert "matplotlib" in result.stderr
    assert "PySide6" not in result.stderr

    page = ParsedPage("a.html")
    for expected in (text, flight.summary["digest"], "lifted off", 'kind = "figure-eight"'):
        assert expected in page.text
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    pictures = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(pictures) == 6  # the paths, and five of the six pages: sim has no timing
    for picture in pictures:
        assert base64.b64decode(picture.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"


@pytest.mark.slow
def test_a_cut_log_of_a_timed_flight_is_reported_as_far_as_it_goes(socket_folder):
    flown = run(
        "fly", "--headless", "--clock", "lockstep", "--set", "duration=4", "--log", "a.mcap"
    )
    assert flown.returncode == 0, flown.stderr
    whole = Path("a.mcap").read_bytes()
    Path("cut.mcap").write_bytes(whole[: len(whole) // 2])
    result = run("report", "cut.mcap", "--out", "out.html")
    assert result.returncode == 0, result.stderr
    assert "cut short" in result.stderr
    page = ParsedPage("out.html")
    assert "unknown: the data stops at" in page.text
    assert "A histogram of the latency" in [attributes.get("alt") for _, attributes in page.tags]


def test_a_report_never_replaces_its_log():
    rotorloop.simulate("demo", {"duration": 0.1}, log="a.mcap")
    before = Path("a.mcap").read_bytes()
    assert run("report", "a.mcap", "--out", "a.mcap").returncode == 2
    assert Path("a.mcap").read_bytes() == before
