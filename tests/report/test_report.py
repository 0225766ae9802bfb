"""The report, of every kind, as text and in a real browser."""

import json
import os
import re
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
    "need": (
        config("rbts", analysis="firm_need", standard={"lolp": 0.005}),
        {"rtol": 0.01},
        "is missed. Meeting it takes",
    ),
    "credit": (
        config("rbts", analysis="capacity_credit", credit={"changes": [{"duplicate": "5-6"}]}),
        {"rtol": 0.01},
        "Credited change",
    ),
    "dated": (
        config(
            "rbts",
            load_profile={
                "factors": [0.7, 1, 0.9],
                "step_hours": 24,
                "labels": ["2026-01-30", "2026-01-31", "2026-02-01"],
            },
        ),
        {"critical": True, "rtol": 0.01},
        "2026-02",
    ),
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
        json.dumps(
            {
                "study": "study.json",
                "scenarios": [{"name": NASTY}, {"name": "line", "changes": [{"duplicate": "5-6"}]}],
                "grid": {"load_scale": [0.5, 1]},
            }
        )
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


def test_a_rare_large_loss_is_named_for_what_it_is(tmp_path):
    nodes = [{"id": "plant", "supply": 500}, {"id": "city", "demand": 100}, {"id": "farm", "demand": 0.1}]
    lines = [
        {"id": f"to {end}", "from": "plant", "to": end, "capacity": 200, "outage_rate": q}
        for end, q in (("city", 0.001), ("farm", 0.01))
    ]
    solve(
        {"unit": "MW", "network": {"nodes": nodes, "lines": lines}, "link_outage_scale": 1}, critical=True, out=tmp_path
    )
    page = distrel.write_report(tmp_path).read_text()
    cells = re.findall(r"<td[^>]*>([^<]*)", page[page.index("<h3>Bottlenecks") : page.index("<h3>Cuts")])
    assert cells[:7] == ["to city", "plant and city", "0.001", "0.100001", "99%", "100", "100%"]
    assert page.index("Link outage rates times") < page.index("Who loses how much")


@pytest.mark.parametrize("kind", ["names", "sweep"])
def test_exported_names_stay_text(pages, kind, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    (book,) = distrel.export(pages[kind].parent, tmp_path / "all.xlsx")
    texts = [
        cell.value for sheet in openpyxl.load_workbook(book) for row in sheet for cell in row if cell.data_type == "s"
    ]
    assert any(NASTY in text for text in texts)
    paths = distrel.export(pages[kind].parent, tmp_path)
    assert {path.stem for path in paths} >= (
        {"results"} if kind == "sweep" else {"metrics", "nodes", "components", "cuts"}
    )


def test_exported_formulas_do_not_run(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    nodes = [{"id": name, "demand": 1} for name in ("=1+1", "007", "1-2")]
    solve({"network": {"nodes": nodes}}, critical=True, out=tmp_path)
    sheet = openpyxl.load_workbook(distrel.export(tmp_path, format="xlsx")[0])["nodes"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [("=1+1", "s"), ("007", "s"), ("1-2", "s")]
    distrel.export(tmp_path)
    assert (tmp_path / "export" / "nodes.csv").read_text("utf-8-sig").splitlines()[1].startswith('"\'=1+1"')
    with pytest.raises(distrel.InputError, match="csv, xlsx"):
        distrel.export(tmp_path, format="ods")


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
            for summary in page.locator("summary").all():
                summary.click()
            assert all(drawing.bounding_box()["height"] > 100 for drawing in page.locator("figure > svg").all()), kind
            assert page.evaluate("document.documentElement.scrollWidth") <= 1000, kind
            assert kind != "names" or page.locator("h1").inner_text() == NASTY
        browser.close()
    assert not events
