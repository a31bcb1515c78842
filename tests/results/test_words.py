import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from clustering import InputError, ScoreJob, run
from clustering.results.descriptions import cluster_summary
from clustering.results.descriptions.words import Words

TOPICS = ["refund", "delivery", "password"]
GROUPS = np.arange(300) % 3
TEXTS = [f"Please help with the {TOPICS[g].upper()}, ticket{i}!" for i, g in enumerate(GROUPS)]
VECTORS = (np.eye(3, 8)[GROUPS] + np.random.default_rng(0).normal(0, 0.05, (300, 8))).tolist()


def named(*clusters, weights=None):
    """Name clusters that each have their texts 20 times."""
    texts = [text for own in clusters for text in own * 20]
    labels = np.repeat(range(len(clusters)), [20 * len(own) for own in clusters])
    weights = np.ones(len(texts)) if weights is None else np.array(weights, float)
    words = Words.of(pa.chunked_array([texts]))
    return words.names(np.arange(len(texts)), labels, weights, len(clusters))


def typical(done):
    rows = done.table("kmeans", "typical.parquet").to_pylist()
    return {row["row"]: row["values"]["text"] for row in rows}


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        ("Wo ist die Rückerstattung?", "Wo ist die Lieferung?", ["rückerstattung", "lieferung"]),
        ("Где мой ВОЗВРАТ?", "Где мой заказ?", ["возврат", "заказ"]),  # noqa: RUF001
        ("मेरा पैसा कहाँ है", "मेरा सामान कहाँ है", ["पैसा", "सामान"]),
        ("أين طلبي؟", "أين نقودي؟", ["طلبي", "نقودي"]),
        ("내 환불 어디", "내 배송 어디", ["환불", "배송"]),
        ("it doesn\u2019t work", "it 'does' work", ["doesn't", "does"]),
        ("sort in C++ 2011", "sort in #C# 2012", ["c++", "c#"]),
        ("le café noir", unicodedata.normalize("NFD", "le café crème"), ["noir", "crème"]),
    ],
)
def test_the_words_that_all_clusters_share_name_none_in_any_script(first, second, names):
    assert named([first], [second]) == names


def test_a_name_has_three_words_and_one_form_of_each():
    texts = ["query queries index java javascript"]
    assert named(texts, ["other"])[0] == "query, index, java"


def test_words_count_by_the_weight_of_their_rows():
    assert named(["pear", "plum"], ["fig"] * 3, weights=[1, 3] * 20 + [1] * 60)[0] == "plum, pear"


def test_words_that_fall_by_chance_name_nothing():
    words = np.random.default_rng(0).zipf(1.5, (2000, 10))
    texts = pa.chunked_array([[" ".join(f"w{word}" for word in own) for own in words]])
    rows = np.arange(2000)
    assert Words.of(texts).names(rows, rows % 5, np.ones(2000), 5) == [""] * 5


def test_clusters_get_their_topics_and_texts_with_no_further_pass(write, fit, monkeypatch):
    monkeypatch.setattr(cluster_summary, "_SAMPLE_ROWS", 150)
    texts = [None if i % 2 else text + " and so on" * 50 for i, text in enumerate(TEXTS)]
    data = write(embedding=VECTORS, text=texts, group_rows=100)
    done, plain = fit(data, k=3, names_from="TEXT"), fit(data, k=3)
    names = dict(zip(*map(done.metrics["models"]["kmeans"].get, ("ids", "names")), strict=True))
    assert [names[c] for c in done.labels()["cluster"][:3]] == TOPICS
    assert done.metrics["passes"] == plain.metrics["passes"]
    assert len(typical(done)) == 9
    assert all(text == texts[row][:299] + "…" for row, text in typical(done).items())


def test_alternatives_are_named_by_words_too(write, fit):
    done = fit(write(embedding=VECTORS, text=TEXTS), k="2..3", names_from="text")
    [other] = done.metrics["alternatives"]
    assert sorted(", ".join(other["names"]).split(", ")) == sorted(TOPICS)


def test_scoring_keeps_the_names_and_shows_its_own_texts_if_it_has_any(write, fit):
    trained = fit(write(embedding=VECTORS, text=TEXTS), k=3, names_from="text")
    pd.DataFrame({"embedding": VECTORS, "Text": "new, text"}).to_csv("new.csv", index=False)
    scored = run(ScoreJob(fitted=trained, data="new.csv", out="scores"))
    bare = run(ScoreJob(fitted=trained, data=write(embedding=VECTORS), out="scores"))
    assert set(typical(scored).values()) == {"new, text"}
    assert scored.models["kmeans"].names == bare.models["kmeans"].names
    assert sorted(bare.models["kmeans"].names) == sorted(TOPICS)


def test_the_text_is_no_feature_unless_it_is_named_as_one(write, fit):
    data = write(x=GROUPS * 1.5, text=np.take(TOPICS, GROUPS))
    assert fit(data, k=3, features="*", names_from="text").metrics["features"] == ["x"]
    both = fit(data, k=3, features=["x", "text"], names_from="text")
    assert len(both.metrics["features"]) == 4


@pytest.mark.parametrize("texts", [["the same"] * 300, [" "] * 300])
def test_texts_that_tell_nothing_are_warned_of(write, fit, texts):
    done = fit(write(embedding=VECTORS, text=texts), k=3, names_from="text")
    assert done.models["kmeans"].names[0] == "embedding group 0"
    assert 'No word in "text" sets a cluster' in done.metrics["warnings"][-1]


@pytest.mark.parametrize(
    ("column", "said"),
    [
        ("txt", 'Did you mean "text"'),
        ("latin", "is not UTF-8"),
        ("embedding", "holds lists of numbers, which has no words"),
    ],
)
def test_a_column_that_is_absent_or_no_text_is_refused(write, fit, column, said):
    latin = pa.array([b"caf\xe9 noir"] * 300).view(pa.string())
    with pytest.raises(InputError, match=said):
        fit(write(embedding=VECTORS, text=TEXTS, latin=latin), k=3, names_from=column)


def test_most_clusters_of_question_titles_are_named_by_their_tag(public_data, fit):
    if not (data := public_data / "texts/stackoverflow.parquet").exists():
        pytest.skip("there are no texts")
    done = fit(data, features="embedding", k=20, names_from="text", keep="truth", restarts=10)
    tags = done.labels().groupby("cluster")["truth"].agg(lambda own: own.mode()[0])
    pairs = zip(tags, done.models["kmeans"].names, strict=True)
    assert sum(bool({*tag.split("-")} & {*name.split(", ")}) for tag, name in pairs) >= 16


def test_inspect_counts_a_list_as_one_column(write, command):
    shown = command("inspect --names-from text", write(embedding=VECTORS, text=TEXTS)).out
    assert "300 rows and 1 column (8 features)" in shown and "names the clusters" in shown


def test_a_notebook_and_prefect_show_no_element_of_a_list(write, fit):
    from clustering.flows.artifacts import _tables

    done = fit(write(embedding=VECTORS, length=GROUPS * 1.5), k=3)
    shown = [done._repr_html_(), repr(done.models["kmeans"]), str(_tables(done)["profiles"])]
    assert all("length" in text and "embedding[" not in text for text in shown)
