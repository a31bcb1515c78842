from types import SimpleNamespace

import pytest
from markdown_it import MarkdownIt

from clustering.flows.page import answer_page, console_link
from clustering.report import answer


def run_with(names, path, warnings=()):
    k = len(names)
    model = {"k": k, "verdict": "weak", "ids": range(k), "names": names, "sizes": range(1, k + 1)}
    metrics = {"kind": "training", "models": {"kmeans": model}, "warnings": warnings}
    return SimpleNamespace(metrics=metrics, path=path, unchanged=False, held=[])


def spans(run):
    return [span for block in MarkdownIt().parse(answer_page(run)) for span in block.children or ()]


def test_users_text_stays_text(tmp_path):
    odd = ["![a](http://example.com/a.png)", "<b>`` x`", "`", "a\\|*b*", "www.example.com"]
    found = spans(run_with(odd, tmp_path / "[x](y)", ["a\n\n# b"]))
    code = [span.content for span in found if span.type == "code_inline"]
    assert code == [*odd, "a  # b", f"{tmp_path}/[x](y)/report.html", f"{tmp_path}/[x](y)"]
    assert {span.type for span in found} == {"text", "code_inline", "strong_open", "strong_close"}


def test_thousands_of_clusters_give_a_short_page_with_the_largest(tmp_path):
    page = answer_page(run_with([f"name {i}" for i in range(5000)], tmp_path, ["odd"] * 900))
    assert len(page) < 2000 and "name 4999" in page and "4,988" in page and "890 more" in page


@pytest.mark.parametrize("k", [2, 2500, 4999])
def test_a_long_sweep_is_cut_around_the_chosen_k(k):
    entries = answer.sweep_around_choice({"k": k, "sweep": [{"k": k} for k in range(2, 5000)]}, 20)
    assert len(entries) == 20 and [entry["k"] for entry in entries if entry["chosen"]] == [k]


def test_only_a_run_on_aws_is_a_link(bucket):
    page = answer_page(run_with(["a"], bucket / "out"))
    assert "s3://bucket/out/report.html" in page and "](" not in page
    aws, console = "https://s3.eu-west-1.amazonaws.com", "https://s3.console.aws.amazon.com/s3"
    assert console_link(aws, "lake/a (1)/") == f"{console}/buckets/lake?prefix=a%20%281%29/"
    assert console_link(aws, "lake/a/b.html") == f"{console}/object/lake?prefix=a/b.html"
