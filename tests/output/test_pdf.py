"""The report as a PDF, read back with Poppler."""

import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from PIL import Image

from drivetest.procedures.verbs import report
from tests.support.drives import logged_run
from tests.support.needs import program
from tests.support.verbs import analyze

GREEN = (0, 200, 0)


class GreenTiles(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        Image.new("RGB", (256, 256), GREEN).save(self.wfile, "PNG")

    def log_message(self, *arguments):
        pass


def test_it_has_one_first_page_its_tiles_and_numbered_pages(tmp_path):
    program("chromium", "chromium-browser", "google-chrome")
    to_text, to_picture = program("pdftotext"), program("pdftoppm")
    with ThreadingHTTPServer(("127.0.0.1", 0), GreenTiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        survey = {
            "map": {"basemap": f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png"},
            "record": {"client": "City transport " * 20},
        }
        run = logged_run(tmp_path / "run", frequencies_mhz=(450, 900), survey=survey)
        analyze(run, threshold_dbuvm=54)
        try:
            pdf = report(run, tmp_path / "r.PDF", lang="en")
        finally:
            server.shutdown()
    pages = subprocess.check_output([to_text, "-layout", pdf, "-"]).decode().split("\f")[:-1]
    for words in ("City transport", "Approved by", "Fingerprint"):
        assert words in pages[0]
    assert pages[1].split()[0] == "Results"
    for number, page in enumerate(pages, 1):
        assert page.replace(" ", "").strip().endswith(f"{number}/{len(pages)}")
    subprocess.check_call([to_picture, "-r", "20", "-singlefile", pdf, tmp_path / "first"])
    with Image.open(tmp_path / "first.ppm") as first:
        colours = first.getcolors(1 << 24)
        green = sum(count for count, (r, g, b) in colours if g > r + 50 and g > b + 50)
        assert green > 0.1 * first.width * first.height


@pytest.mark.parametrize(
    ("browser", "cause"), [("no-such-browser", "is no program"), (sys.executable, "did not start")]
)
def test_without_a_browser_it_says_how_to_print(cli, tmp_path, monkeypatch, browser, cause):
    monkeypatch.setenv("DRIVETEST_BROWSER", browser)
    analyze(run := logged_run(tmp_path / "run"))
    outcome = cli("report", run, "--out", tmp_path / "r.pdf")
    assert outcome.status != 0
    assert cause in outcome.err
    assert "Ctrl+P" in outcome.err
    assert not (tmp_path / "r.pdf").exists()
