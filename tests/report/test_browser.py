"""The page in Chromium."""

import shutil
import subprocess

import numpy as np
import pyarrow as pa
import pytest
from playwright.sync_api import sync_playwright

from clustering import ScoreJob, run
from tests.reference import blobs

BOTH = ["kmeans", "gmm"]
NAMES = ["<script>alert(1)</script>", "a|b", "$x$", "durée", "收入", '"&amp;']

# Every chart has a size, named axes and marks, and no text of it is cut off.
FAULTY_CHARTS = """[...document.querySelectorAll("svg.chart")].filter(chart => {
    const box = chart.getBoundingClientRect();
    const cut = [...chart.querySelectorAll("text")].map(text => text.getBoundingClientRect())
        .some(r => r.left < box.left - 4 || r.right > box.right + 4 || r.top < box.top - 4);
    return box.width < 200 || cut || /nan|inf/.test(chart.innerHTML)
        || [...chart.querySelectorAll(".axis")].filter(axis => axis.textContent).length != 2
        || !chart.querySelector("polyline, use");
}).map(chart => chart.ariaLabel)"""

# No word is broken over two lines, or lies beyond its table's room.
FAULTY_WORDS = """() => {
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), found = [];
    while (texts.nextNode()) {
        const node = texts.currentNode, range = document.createRange();
        if (node.parentElement.closest("svg, #details")) continue;
        const room = (node.parentElement.closest(".fit") || document.body).getBoundingClientRect();
        for (const word of node.data.matchAll(/[A-Za-z0-9_]+/g)) {
            range.setStart(node, word.index);
            range.setEnd(node, word.index + word[0].length);
            const lines = [...range.getClientRects()];
            if (lines.length > 1 || lines.some(r => r.right > room.right + 1)) found.push(word[0]);
        }
    }
    return found;
}"""


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH; install it to test the report")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def opened(browser):
    """Opens a run's report, and holds it to all that every report promises."""

    def opened(result):
        file, page, events = result.path / "report.html", browser.new_page(), []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda happening: events.append(happening))
        page.on("request", lambda request: events.append(request.url))
        page.goto(file.as_uri())
        for width in (360, 1024, 1280):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate(FAULTY_CHARTS) == page.evaluate(FAULTY_WORDS) == []
        assert events == [file.as_uri()]
        assert file.stat().st_size < 3e6
        return page

    return opened


def number(element, selector):
    return float(element.locator(selector).inner_text().replace(",", "").rstrip("%"))


def cells(table):
    """Return the text of each cell below a table's header, by row."""
    rows = table.locator("tbody tr").all()
    return [[" ".join(t.split()) for t in row.locator("td").all_inner_texts()] for row in rows]


def sections(page):
    return page.locator("section").evaluate_all("all => all.map(section => section.id)")


def test_the_figures_are_those_of_metrics_json(write, fit, opened):
    result = fit(write(blobs(40_000, spread=3)[0]), k="2..6", model=BOTH)
    page, metrics = opened(result), result.metrics
    assert sections(page) == [
        *("finding", "segments", "columns", "alternatives", "map"),
        *("appendix", "why", "agreement", "details"),
    ]
    assert number(page, "#rows") == metrics["rows"]["used"]
    index = metrics["agreement"][0]["adjusted_rand_index"]
    assert number(page, ".index") == pytest.approx(index, abs=0.005)
    for name, model in metrics["models"].items():
        objective = number(page, f"[data-objective={name}]")
        assert objective == pytest.approx(model["objective"], rel=1e-5)
        assert f"{model['k']} groups" in page.inner_text("#finding")
        for i, cluster in enumerate(model["ids"]):
            card = page.locator(f"[data-model={name}][data-cluster='{cluster}']")
            assert card.locator(".name").inner_text() == model["names"][i]
            assert number(card, ".size") == model["sizes"][i]
            assert number(card, ".share") == pytest.approx(model["sizes"][i] / 400, abs=0.051)
            assert number(card, ".stability") == pytest.approx(model["stability"][i], abs=0.0051)
    assert page.locator(".cell").count() == 0  # on a projection they would be false
    assert page.locator(".ring").count() == metrics["models"]["gmm"]["k"]
    assert page.pdf().startswith(b"%PDF")


@pytest.mark.parametrize("names", [NAMES[:2], NAMES[2:4], NAMES[4:]])
def test_names_and_values_show_as_typed(write, fit, opened, names):
    rows = blobs(300, 2)[0]
    write(user_id=["<img src=x onerror=alert(1)>"] * 300, **dict(zip(names, rows.T, strict=True)))
    page = opened(fit(k=3, model=BOTH, keep="user_id"))
    assert page.locator("#map .axis").all_text_contents() == names * 2
    for text in (*names, "<img src=x onerror=alert(1)>"):
        assert text in page.inner_text("#segments")
    assert page.locator("script, img").count() == 0
    assert page.locator(".cell").count() == 3


@pytest.mark.parametrize(("n", "d", "k"), [(1500, 384, 300), (50, 1, "1..4"), (3, 2, 1)])
def test_the_widest_and_the_smallest_runs_stay_readable(write, fit, opened, n, d, k):
    rows = blobs(n, d)[0]
    write(embedding=pa.FixedSizeListArray.from_arrays(rows.ravel(), d))
    page = opened(fit(k=k, restarts=1, max_iter=5))
    assert page.locator("article").count() <= 24
    assert d <= 2 or "embedding[" not in page.content()  # two are the axes of the map


def test_the_whole_family_with_categories_and_the_dendrogram(write, fit, opened):
    rows, groups = blobs(500)
    write(rows, kind=np.array(NAMES)[groups])
    models = ["hierarchical", "kmedoids", *BOTH]
    page = opened(fit(features=["x0", "x1", "x2", "kind"], model=models, k="2..6"))
    assert "kind=<script>alert(1)</script>" in page.inner_text("#segments")
    tree = page.locator("svg[aria-label^='The tree']")
    assert tree.locator("polyline").count() == 40 and "K = 4" in tree.text_content()
    assert page.locator("#agreement table").count() == 6


def test_scoring_shows_the_segments_and_what_changed(write, fit, opened):
    rows = blobs()[0]
    trained = fit(write(rows), k=4)
    for day, shift in enumerate([0, 0.1, 3]):
        data = write(rows + np.array([shift, 0, 0]), f"{day}.parquet")
        scored = run(ScoreJob(fitted=trained.path, data=data, date=f"2026-01-0{day + 1}"))
    page = opened(scored)
    assert sections(page) == ["finding", "segments", "columns", "changes", "appendix", "details"]
    assert "the mean of x0 rose" in page.inner_text("#changes")
    assert page.locator("#changes polyline").count() == 4
    assert page.locator(".name").all_inner_texts() == trained.metrics["models"]["kmeans"]["names"]


def test_a_refit_shows_described_columns_typical_values_and_moves(write, fit, opened):
    rows, groups = blobs(600)
    write(rows.round(), churn=groups == 0, region=np.array(NAMES)[groups])
    keys = {"describe": ["churn", "region"], "out": "out"}
    before, after = fit(k=3, **keys), fit(k=4, **keys)
    page, was, now = opened(after), before.labels().cluster, after.labels().cluster
    assert page.locator("script, img").count() == 0
    for cluster, row in after.labels().groupby("cluster").distance.idxmin().items():
        card = page.locator(f"article[data-cluster='{cluster}']")
        figures = {name: here for name, here, _ in cells(card.locator(".figures"))}
        assert figures["churn=true described only"] == ("100.0%" if groups[row] == 0 else "0.0%")
        assert f"region={NAMES[groups[row]]} described only" in figures
        headers, best = (card.locator(f".typical td:nth-child({i})") for i in (1, 2))
        shown = dict(zip(headers.all_inner_texts(), best.all_inner_texts(), strict=True))
        assert [float(shown[f"x{j}"]) for j in range(3)] == rows[row].round().tolist()
        source = was[row]
        share = number(page, f"[data-from='{source}'] [data-to='{cluster}'] b")
        assert share == pytest.approx(100 * (now[was == source] == cluster).mean(), abs=0.051)


def test_long_names_of_many_segments_stay_whole_and_print_on_one_page(write, fit, opened):
    if not shutil.which("pdftotext"):
        pytest.skip("there is no pdftotext on PATH; install poppler to test the print")
    rows = np.random.default_rng(0).gamma(2, size=(6, 500))
    names = [f"TOTAL_AMOUNT_OF_PURCHASES_{i}" for i in range(6)]
    write(**dict(zip(names, rows, strict=True)))
    page = opened(fit(k=30, restarts=1, max_iter=5, describe=names[:3]))
    printed = subprocess.run(
        ["pdftotext", "-", "-"], input=page.pdf(format="Letter"), capture_output=True, check=True
    )
    first, second, *_ = (" ".join(own.split()) for own in printed.stdout.decode().split("\f"))
    assert "All rows" in first and "the rows are resampled" in first
    assert second.startswith("Each segment")


def test_documents_are_shown_by_their_words_and_typical_texts(write, fit, opened):
    rows, groups = blobs(200, 8)
    topics = np.array(["<b>cats</b> purr", "dogs bark", "owls hoot", "bees hum"])[groups]
    write(embedding=pa.FixedSizeListArray.from_arrays(rows.ravel(), 8), title=topics)
    result = fit(k=4, names_from="title")
    page = opened(result)
    for cluster, row in result.labels().groupby("cluster").distance.idxmin().items():
        assert page.inner_text(f"[data-cluster='{cluster}'] .texts") == topics[row]
    assert page.locator(".importance span:first-child").all_inner_texts() == ["embedding"]
    assert "embedding[" not in page.content() + result._repr_html_()
