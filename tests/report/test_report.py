"""The report, of every kind, as text and in a real browser."""

import json
import os
import shutil
from html.parser import HTMLParser

import pytest
from benchmarks.systems import config, grid, rts_year
from networks import solve

import distrel

NASTY = "<img src=x onerror=alert(1)> $\\frac{$ </svg><script>alert(2)</script>"
KINDS = {
    "names": (
        {
            "name": NASTY,
            "unit": "<b>",
            "network": {
                "nodes": [
                    {"id": NASTY, "demand": 2, "position": [0, 0]},
                    {"id": "東京", "supply": 3, "position": [1, 1]},
                ],
                "arcs": [{"id": NASTY, "from": "東京", "to": NASTY, "capacity": 2, "outage_rate": 0.1}],
            },
        },
        {"critical": True},
        "The answer is exact",
    ),
    "guaranteed": (config("rts79"), {"rtol": 1e-5, "critical": True}, "The answer is guaranteed"),
    "large": (grid(13), {"rtol": 0.05, "critical": True, "method": "sample"}, "most troubled parts"),
    "flow": (config("yanagi"), {"method": "states"}, "The distribution of the maximum flow"),
    "time": (config("doulliez-1971"), {"critical": True}, "meets its demand until time 10"),
    "year": (config("rbts", load_profile=rts_year()), {"rtol": 0.01, "method": "sample"}, "The answer is statistical"),
    "stopped": (config("rts96"), {"time_limit": 1e-9, "critical": True}, "The run stopped"),
    "safe": ({"network": {"nodes": [{"id": "a", "supply": 1}]}}, {"critical": True}, "probability 0"),
}


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    for name, (study, options, _) in KINDS.items():
        solve(study, out=folder / name, **options)
    (folder / "study.json").write_text(json.dumps(config("rbts")))
    (folder / "sweep.json").write_text(
        json.dumps({"study": "study.json", "scenarios": [{"name": NASTY}], "grid": {"load_scale": [0.5, 1]}})
    )
    distrel.sweep(folder / "sweep.json", out=folder / "sweep", workers=0)
    return {name: distrel.write_report(folder / name) for name in [*KINDS, "sweep"]}


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("src", "href"))]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("kind", [*KINDS, "sweep"])
def test_one_offline_file_that_leads_with_the_answer(pages, kind):
    page = Tags(pages[kind].read_text())
    assert (KINDS[kind][2] if kind in KINDS else "the best of 2 scenarios") in page.text and "Kirchhoff" in page.text
    assert "svg" in page.tags and not {"script", "img", "b", "link"} & page.tags
    assert all(link.startswith(("#", "data:")) for link in page.links)


@pytest.mark.parametrize("kind", ["names", "sweep"])
def test_notebook_display(pages, kind):
    page = Tags(distrel.load(pages[kind].parent)._repr_html_())
    assert NASTY in page.text and "table" in page.tags and "script" not in page.tags


def test_in_a_browser(pages):
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser_path:
        assert not os.environ.get("DISTREL_NEED_BROWSER")
        pytest.skip("no Chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        page, events = browser.new_context(offline=True, viewport={"width": 1000, "height": 800}).new_page(), []
        for event in ("dialog", "pageerror", "console", "requestfailed"):
            page.on(event, lambda happened: events.append(happened))
        for kind, path in pages.items():
            page.goto(path.as_uri())
            assert page.locator(".answer").bounding_box()["y"] < 250, kind
            assert all(drawing.bounding_box()["height"] > 100 for drawing in page.locator("figure > svg").all()), kind
            assert page.evaluate("document.documentElement.scrollWidth") <= 1000, kind
            assert kind != "names" or page.locator("h1").inner_text() == NASTY
        browser.close()
    assert not events
