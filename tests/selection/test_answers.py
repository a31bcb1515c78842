"""Tables on which a plausible rule gives a useless answer."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.labelled import made_table
from clustering.features.repeats import find_repeats
from clustering.results.output.pointer import latest_run
from clustering.results.stored.run import Run

RANDOM = np.random.default_rng(0)
NOISE, GROUPS = RANDOM.normal(size=(900, 4)), np.arange(900) % 3
BOTH = pytest.mark.parametrize("model", ["kmeans", "auto"])


def answer(result):
    [(name, found)] = result.metrics["models"].items()
    return name, found["k"], found["verdict"]


def index(result, truth=GROUPS):
    return adjusted_rand_score(truth, result.labels().cluster)


@BOTH
def test_copies_of_rows_are_counted_and_are_no_evidence(write, fit, command, model):
    once = fit(write(NOISE[:150, :3]), model=model, k="2..6")
    copied = fit(write(NOISE[:150, :3].repeat(10, axis=0)), model=model, k="2..6")
    assert answer(once)[2] == answer(copied)[2] == "none"
    assert copied.metrics["repeats"] == {"rows": 1350, "among": 1500}
    assert "1,350 of 1,500 rows repeat another" in copied.metrics["warnings"][0]
    assert "Repeats: 1,350 of 1,500 rows" in command("run table.parquet --k 2").out


def test_a_row_that_many_share_stays_common_among_copies():
    rows = np.r_[NOISE[:300], np.zeros((200, 4))].repeat(RANDOM.integers(3, 6, 500), axis=0)
    kept = rows[find_repeats(rows.T).originals]
    assert kept.any(axis=1).sum() == 300 and 140 < (~kept.any(axis=1)).sum() <= 200


@pytest.mark.parametrize(
    "rows",
    [
        RANDOM.poisson(np.array([[1, 12], [12, 1], [14, 14]])[GROUPS]),
        np.round(np.array([1.5, 3, 4.5])[(GROUPS[:, None] + np.arange(4)) % 3] + NOISE / 2),
    ],
    ids=["counts", "survey"],
)
def test_rows_that_repeat_by_chance_keep_their_groups(write, fit, rows):
    result = fit(write(rows), model="auto", k="2..6")
    assert result.metrics["repeats"]["rows"] > 400 and not result.metrics["warnings"]
    assert index(result) > 0.85


@BOTH
@pytest.mark.parametrize("apart", [0, 3])
def test_a_handful_of_far_rows_is_the_answer_only_if_the_rest_is_one(write, fit, model, apart):
    rows, far = NOISE + apart * (GROUPS == 0)[:, None] / 2, np.arange(900) < 15
    rows = np.c_[rows, NOISE[::-1, :3] + 30 * far[:, None]]
    result = fit(write(rows), model=model, k="2..6", min_share=0)
    assert index(result, np.where(far, 2, (GROUPS == 0) * apart)) > 0.6


def test_two_groups_that_the_scale_hides_are_not_called_one_clear_one(write, fit):
    write(NOISE[:, :2] + np.array([[0, 0], [8, 0], [40, 0]])[GROUPS])
    plain, auto = fit(k="2..6"), fit(k="2..6", model="auto")
    assert answer(plain)[2] == "weak" and "Try --model gmm" in plain.metrics["warnings"][0]
    assert answer(auto)[1:] == (3, "clear") and index(auto) > 0.99


@BOTH
def test_unrelated_flags_and_categories_do_not_split_the_groups(write, fit, model):
    others = {"kind": RANDOM.choice(list("abcd"), 900), "flag": RANDOM.random(900) < 0.5}
    write(NOISE[:, :3] + 6 * np.eye(3)[GROUPS], **others)
    assert index(fit(model=model, features=["x0", "x1", "x2", *others])) > 0.99


def test_a_table_of_categories_gives_its_classes(write, fit):
    odds = np.full((3, 4), 0.08) + 0.68 * np.eye(3, 4)
    columns = {f"q{j}": [RANDOM.choice(list("abcd"), p=odds[g]) for g in GROUPS] for j in range(7)}
    assert index(fit(write(**columns), model="auto", features=list(columns))) > 0.9


def test_neither_the_seed_nor_the_order_of_columns_moves_the_answer(write, fit):
    rows = made_table(23).rows.to_numpy()
    runs = [fit(write(rows[:, ::step]), model="auto", seed=1 + step) for step in (1, -1)]
    assert answer(runs[0]) == answer(runs[1]) and index(runs[0], runs[1].labels().cluster) > 0.99


def test_auto_looks_beyond_the_default_range_but_not_beyond_a_given_one(write, fit):
    write(30 * np.eye(14).repeat(30, axis=0) + RANDOM.normal(size=(420, 14)))
    free, bound = fit(model="auto"), fit(model="auto", k="2..10")
    assert answer(free) == ("kmeans", 14, "clear") and not free.metrics["warnings"]
    assert free.metrics["models"]["kmeans"]["choice"]["range"] == [2, 20]
    assert answer(bound)[1] == 10 and "--k 2..20" in bound.metrics["warnings"][0]


def test_a_level_score_is_said_and_no_k_is_called_the_best(public_data, command):
    titles = public_data / "texts/stackoverflow.parquet"
    said = command("run --features embedding --metric cosine --k 22..30 --restarts 1", titles).out
    assert "the score is level from" in said and "The best number" not in said


@BOTH
def test_alternatives_have_the_shares_and_names_of_other_answers(write, fit, model):
    corners = np.array([[0, 0], [7, 0], [0, 30], [7, 30]]).repeat([300, 300, 200, 100], axis=0)
    result = fit(write(NOISE[:, :2] + corners), model=model, k="2..6", scale="none")
    others = result.metrics["alternatives"]
    assert answer(result)[1] == 4 and 1 <= len(others) <= 3
    assert all(len(o["shares"]) == len(set(o["names"])) == o["k"] for o in others)
    [halves] = [other for other in others if other["k"] == 2]
    assert halves["shares"] == pytest.approx([2 / 3, 1 / 3])
    assert halves["names"] == ["low x1", "high x1"]


def test_no_alternative_has_a_cluster_without_rows(write, fit):
    result = fit(write(plan=list("aaabbc")), features=["plan"], model="auto", k="2..3")
    assert 0 not in [share for o in result.metrics["alternatives"] for share in o["shares"]]


def test_the_terminal_prints_what_was_stored_as_the_reason(write, command):
    write(NOISE[:, :2] + np.array([[0, 0], [10, 0]])[GROUPS % 2])
    said = command("run table.parquet --model auto --k 2..8 --out out").out
    [found] = Run(latest_run(Path("out"))).metrics["models"].values()
    assert found["choice"]["reason"] in said and "2 to 8 groups were tried" in said
    assert [entry["k"] for entry in found["sweep"]] == list(range(2, 9))
    assert f"{found['sweep'][0]['score']:.3f}  <- chosen" in said
