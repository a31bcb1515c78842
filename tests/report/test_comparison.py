"""What the report and the summary lead with, against pandas on the labels."""

import html
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from clustering import Job, ScoreJob, run
from clustering.report.amounts import is_amount
from clustering.report.asked import asked
from clustering.results.output.pointer import latest_run
from clustering.results.stored.run import Run

SAMPLES = Path(__file__).parents[1] / "results/samples"


def text(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def table(page, after):
    """Return the header and the rows of the first table after a piece of markup."""
    rows = page.partition(after)[2].partition("</table>")[0].split("<tr>")[1:]
    return [[text(cell) for cell in re.findall(r"<t[dh]\b[^>]*>(.*?)</t[dh]>", r)] for r in rows]


def page_of(result):
    return (result.path / "report.html").read_text()


@pytest.fixture
def customers(write):
    random, group = np.random.default_rng(0), np.repeat([0, 1, 2], [500, 400, 100])
    x = random.normal(20 * group)
    frame = pd.DataFrame(
        {
            "customer_id": [f"C{i}x" for i in range(1000)],
            "x": x,
            "twice": 2 * x,
            "noise": random.normal(size=1000),
            "churn": np.where(random.random(1000) < np.array([0.9, 0.1, 0.5])[group], "Yes", "No"),
            "revenue": random.gamma(4, np.array([5, 5, 60])[group]),
            "age": random.normal(40, 5, 1000),
        }
    )
    write(**frame)
    return frame


KEYS = {"features": ["x", "twice", "noise"], "describe": ["churn", "revenue", "age"], "k": 3}


def test_the_first_table_has_one_level_of_a_flag_and_shares_of_an_amount(customers, fit, command):
    said = command(
        "run table.parquet --features x,twice,noise --describe churn,revenue,age --k 3 "
        "--scale none --out out"
    ).out
    result = Run(latest_run(Path("out")))
    page, groups = page_of(result), customers.groupby(result.labels().cluster)
    header, *rows, _ = table(page, 'class="comparison"')
    shown = pd.DataFrame(rows, columns=header)
    churn = groups.churn.agg(lambda own: (own == "Yes").mean())
    shares = groups.revenue.sum() / customers.revenue.sum()
    assert shown["churn Yes"].tolist() == [f"{share:.1%}" for share in churn]
    assert shown.revenue.str.split().str[1].tolist() == [f"{share:.1%}" for share in shares]
    assert shown.age.astype(float).tolist() == pytest.approx(groups.age.mean(), abs=0.051)
    first = text(page.partition('id="finding"')[2].partition("</section>")[0])
    for words in (said, first):
        assert f"has 10.0% of the rows and {shares[2]:.1%} of revenue." in words
        assert f"churn=Yes is {churn[0]:.1%} in segment 0" in words
    assert "--" not in first and "verdict" not in first.lower()
    for words in (said, text(page)):
        assert "noise adds next to nothing" in words and "say the same thing: x, twice." in words


def test_a_share_of_the_total_counts_outliers_and_segments_that_are_not_shown(write, fit):
    x, spend = np.repeat(np.arange(30.0), np.arange(60, 30, -1)), np.ones(1365)
    x[0], spend[0] = -1e6, 500
    result = fit(write(x=x, spend=spend), features="x", describe="spend", k=30, min_share=0.001)
    assert result.metrics["outliers"]["rows"] == 1
    totals = pd.Series(spend).groupby(result.labels().cluster).sum() / spend.sum()
    _, *rows, _ = table(page_of(result), 'class="comparison"')
    assert [row[2].split()[1] for row in rows] == [f"{share:.1%}" for share in totals[:24]]
    assert "Shares of a total count the outliers too." in page_of(result)


@pytest.mark.parametrize(
    ("name", "described", "expected"),
    [
        *[(name, False, True) for name in ("TotalCharges", "spend_12m", "orders_per_year")],
        *[(name, True, False) for name in ("age", "avgSpend", "days_since_order", "NPS")],
        *[(name, True, False) for name in ("Spending Score (1-100)", "click_rate", "spend_avg")],
        ("Umsatz", True, True),
        ("Umsatz", False, False),
        ("border", False, False),
    ],
)
def test_amounts_are_told_by_their_names(name, described, expected):
    assert is_amount(name, described) == expected


def test_ids_are_shown_only_if_the_job_keeps_them_by_name(customers, fit):
    silent, named = (fit("table.parquet", **KEYS, **keys) for keys in ({}, {"keep": "Customer_ID"}))
    assert "customer_id" in silent.labels() and not re.search(r"C\d+x", page_of(silent))
    typical = named.table("kmeans", "typical.parquet")["customer_id"].to_pylist()
    assert re.findall(r">(C\d+x)<", page_of(named)) == typical


def test_a_report_built_anew_has_the_names_given_since(customers, fit, command):
    first = fit("table.parquet", **KEYS, out="out")
    run(ScoreJob(fitted="out", data="table.parquet", out="scores"))
    fit("table.parquet", **KEYS, out="out", force=True)
    assert command("name out 2=Whales").status == 0
    for place in ("out", "scores", first.path):
        rows = table(command("report", place).out, 'class="comparison"')
        assert rows[3][0] == "2 Whales"
    assert "Whales" not in page_of(first)
    shutil.rmtree("out")
    stored = first.metrics["models"]["kmeans"]["names"][2]
    assert table(command("report scores").out, 'class="comparison"')[3][0] == f"2 {stored}"


@pytest.mark.parametrize("sample", ["format-1", "format-2", "format-2-nightly", "format-3"])
def test_a_run_of_every_format_has_a_report(sample, command):
    old, page = (
        Run(latest_run(SAMPLES / sample / "out")),
        command("report", SAMPLES / sample / "out"),
    )
    header, *rows, _ = table(page.out, 'class="comparison"')
    shown, profile = pd.DataFrame(rows, columns=header), old.profile("kmeans").to_pandas()
    for feature in old.metrics["features"]:
        means = profile["mean"][profile.feature == feature].tolist()
        assert [float(cell.split()[0]) for cell in shown[feature]] == pytest.approx(
            means, abs=0.051
        )


def test_rules_and_alternatives_are_those_that_were_stored(write, fit):
    random = np.random.default_rng(0)
    corners = np.array([[0, 0], [7, 0], [0, 30], [7, 30]]).repeat([300, 300, 200, 100], axis=0)
    write(corners + random.normal(size=(900, 2)), churn=corners[:, 0] > 0)
    result = fit(k="2..5", scale="none", describe="churn")
    page = page_of(result)
    for row in result.table("kmeans", "segments.parquet").to_pylist():
        card = text(
            page.partition(f'data-cluster="{row["cluster"]}"')[2].partition("</p>\n<div")[0]
        )
        assert f"{row['rule']} This rule finds {row['recall']:.1%} of the segment" in card
    assert result.metrics["alternatives"]
    for number, other in enumerate(result.metrics["alternatives"], 1):
        header, *rows = table(page, f'data-alternative="{number}"')
        assert header == ["segment", "share", "churn true", "its rows are now in"]
        figures = zip(
            other["names"], other["shares"], other["described"]["churn=true"], strict=True
        )
        assert [row[:3] for row in rows] == [[n, f"{s:.1%}", f"{c:.1%}"] for n, s, c in figures]
        _, cluster, share = max((c for c in other["cells"] if c[0] == 0), key=lambda c: c[2])
        assert rows[0][3].split()[:2] == [str(cluster), f"{share / other['shares'][0]:.1%}"]


def test_who_moved_is_shown_with_arrivals_and_departures(write, fit):
    x = np.repeat([0.0, 10], [60, 40]) + np.tile([-0.1, 0.1], 50)
    trained = fit(write(user_id=np.arange(100), x=x), k=2)
    later = {"user_id": np.arange(6, 110), "x": np.repeat([0.0, 10], [39, 65])}
    for day, data in ((1, "table.parquet"), (2, write(path="later.parquet", **later))):
        keys = {"table": "labels", "out": "scores", "date": f"2026-03-0{day}"}
        scored = run(ScoreJob(fitted=trained.path, data=data, **keys))
    moves = {
        source: text(own)
        for source, own in re.findall(r'<p data-from="(-?\d)">(.*?)</p>', page_of(scored), re.S)
    }
    assert moves["0"].endswith("60 rows 0 65.0% 1 25.0% gone 10.0%")
    assert moves["1"].endswith("40 rows 1 100.0%")
    assert moves["-1"] == "New since then 10 rows 1 100.0%"


def test_limits_and_weights_of_the_job_are_put_in_words():
    def said(name="kmeans", **keys):
        return asked(Job(data="table.parquet", model="kmeans,gmm", **keys), name)

    assert said(sizes="5%..40%").endswith("segments of at least 5% and at most 40% each.")
    assert said(sizes="equal") == "The job asked for segments equal in size."
    assert said(importance="a=2,b=0.5").endswith(": a \xd7 2, b \xd7 0.5.")
    assert said("gmm", sizes="equal", importance="a=2") == ""


def test_a_scoring_report_says_what_training_asked_for(customers, fit):
    trained = fit(features=["x", "noise"], k=3, sizes="20%..", importance="x=2", weight="age")
    scored = run(ScoreJob(fitted=trained, data="table.parquet", out="scores"))
    first = text(page_of(scored).partition("</section>")[0])
    assert "Training asked for segments of at least 20% each, by age," in first
    assert "x \N{MULTIPLICATION SIGN} 2." in first


def test_a_revision_is_told_once_on_the_first_page_and_in_the_summary(customers, fit, command):
    fit("table.parquet", **KEYS, out="out")
    said = command("revise out --split 0").out
    first = page_of(Run(latest_run(Path("out")))).partition("</section>")[0]
    assert said.count("split cluster 0") == first.count("split cluster 0") == 1
