"""The same facts give the same labels, however a file spells them, or else a refusal."""

import json
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from clustering import InputError, Job, ScoreJob, load_model, run
from clustering.features.levels import with_levels
from clustering.stages.scan import open_source
from clustering.stages.workspace import Workspace

N = 60
KEYS = {"features": ["spend", "discount", "wait", "joined", "member", "city"]}
KEYS |= {"categorical": ["member", "branch"]}


def facts(seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "spend": random.uniform(1, 5000, N).round(2),
            "discount": random.uniform(1, 60, N).round(1),
            "wait": pd.to_timedelta(np.r_[100_000, random.integers(60, 170_000, N - 1)], "s"),
            "joined": pd.Timestamp("2025-01-13") + pd.to_timedelta(np.arange(N) * 5, "D"),
            "member": random.permutation(N) % 2 == 0,
            "city": np.array(["São Paulo", "Zürich", "NA"])[random.permutation(N) % 3],
            "branch": np.array(["01", "02", "11"])[random.permutation(N) % 3],
        }
    )


def clock(wait):
    seconds = int(wait.total_seconds())
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


SPELLINGS = {  # the first of each is the plainest
    "spend": [float, "{:.2f}".format, "{:,.2f}".format],
    "discount": ["{}%".format, "{:.2f} %".format],
    "wait": [lambda wait: wait, clock, str],
    "joined": [lambda day: day, *(f"{{:{f}}}".format for f in ("%F", "%d/%m/%Y", "%b %d, %Y"))],
    "city": [str, "{:12}".format, lambda name: unicodedata.normalize("NFD", name)],
    "member": [bool, lambda member: str(member).upper(), int],
    "branch": [str, int],
}


def spelled(frame, **choices):
    return pd.DataFrame({c: frame[c].map(SPELLINGS[c][choices.get(c, 0)]) for c in frame})


def to_workbook(frame, path, **formats):
    book = openpyxl.Workbook()
    for row in [list(frame), *frame.astype(object).to_numpy().tolist()]:
        book.active.append(row)
    for name, shown in formats.items():
        for [cell] in book.active.iter_rows(2, None, *[list(frame).index(name) + 1] * 2):
            cell.number_format = shown
    book.save(path)
    return path


def save(frame, form):
    if form == "parquet":
        frame.to_parquet(path := "saved.parquet")
    elif form == "xlsx":
        to_workbook(frame, path := "saved.xlsx")
    elif form == "semicolons":
        commas = {
            c: frame[c].astype(str).str.translate({44: ".", 46: ","}) for c in list(frame)[:2]
        }
        frame.assign(**commas).to_csv(path := "saved.csv", sep=";", index=False)
    else:
        separator, encoding = {"commas": (",", "utf-8-sig"), "tabs": ("\t", "utf-16")}[form]
        frame.to_csv(path := "saved.csv", sep=separator, encoding=encoding, index=False)
    return path


def opened(job, models=None):
    """The columns of a job, and its features (n, d)."""
    with Workspace(job) as space:
        source = open_source(job, [Path(path) for path in job.data], models or {}, space)
        source = source if models else with_levels(source, space.workers)
        [batch] = source.table.spans(1)[0].read(source.decoder.reads)
        return source.columns.used, np.transpose(source.decoder.decode(batch).plain)


def expected(frame):
    days = (frame.joined - pd.Timestamp(0)).dt.days
    levels = pd.get_dummies(frame[["member", "city", "branch"]].astype(str))
    return np.c_[frame.spend, frame.discount, frame.wait.dt.total_seconds(), days, levels]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    spelled(facts()).to_parquet(path := tmp_path_factory.mktemp("facts") / "table.parquet")
    return run(Job(data=path, out=path.with_name("out"), k=5, restarts=1, **KEYS))


@settings(max_examples=30, phases=[Phase.generate])  # shrinking would take minutes
@given(
    seed=st.integers(0, 9),
    form=st.sampled_from(["parquet", "xlsx", "commas", "semicolons", "tabs"]),
    choices=st.fixed_dictionaries({c: st.integers(0, len(s) - 1) for c, s in SPELLINGS.items()}),
)
def test_every_format_and_spelling_gives_the_same_records_and_labels(trained, seed, form, choices):
    def record(column):
        reading = column.reading
        return column.name, column.accepts[0] if reading else None, reading and reading.unit

    frame, model = facts(seed), trained.models["kmeans"]
    path = save(written := spelled(frame, **choices), form)
    scored = opened(ScoreJob(fitted=trained.path, data=path), trained.models)[1]
    assert_allclose(scored, expected(frame))
    assert_array_equal(model.predict(written), model.predict(spelled(frame)))

    columns, features = opened(Job(data=path, **KEYS))
    # The levels may have other names, such as 1 for true, and so another order.
    assert_allclose(np.unique(features, axis=1), np.unique(expected(frame), axis=1))
    assert list(map(record, columns[1:4])) == list(map(record, model.decoder.columns[1:4]))


def test_the_model_stores_each_columns_kind_unit_and_levels(trained):
    stored = json.loads((trained.path / "kmeans/model.json").read_text())["columns"]
    assert [column["kind"] for column in stored] == [
        *("numbers", "numbers", "durations", "dates or times", "true or false", "text", "text")
    ]
    assert (stored[1]["reading"]["unit"], stored[-1]["levels"]) == ("%", ["01", "02", "11"])


def test_the_files_of_one_table_may_each_spell_it_their_own_way():
    frame, others = facts(), {"joined": 2, "city": 1, "member": 2, "branch": 1, "wait": 1}
    spelled(frame).to_parquet("a.parquet")
    spelled(frame, **others).to_csv("b.csv", index=False)
    to_workbook(spelled(frame).assign(discount=frame.discount / 100), "c.xlsx", discount="0.0%")
    spelled(only_na := frame[frame.city == "NA"]).to_csv("d.csv", index=False)
    _, features = opened(Job(data=["a.parquet", "b.csv", "c.xlsx", "d.csv"], **KEYS))
    assert_allclose(features, expected(pd.concat([frame] * 3 + [only_na])))


def test_a_level_that_looks_missing_counts_where_a_file_has_no_other(trained):
    frame = facts().query("city == 'NA'")
    scored = run(ScoreJob(fitted=trained.path, data=save(spelled(frame), "commas")))
    assert_array_equal(scored.labels().cluster, trained.labels().cluster[frame.index])
    assert scored.metrics["missing"]["city"] == 0


def test_percent_cells_stay_fractions_and_take_percentages_as_text(fit):
    discount = facts().discount
    result = fit(to_workbook(pd.DataFrame({"x": discount / 100}), "book.xlsx", x="0%"), k=3)
    model = load_model(result.path)
    assert_allclose(model.scaler.mean, discount.mean() / 100)
    for same in (discount / 100, discount.map("{}%".format)):
        assert_array_equal(model.predict(pd.DataFrame({"x": same})), result.labels().cluster)
    with pytest.raises(InputError, match="100 times"):
        model.predict(pd.DataFrame({"x": discount}))


LOCAL = facts().joined + pd.Timedelta(hours=9)
ZONED = LOCAL.dt.tz_localize("America/Denver")


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (ZONED, LOCAL, "with no zone.*America/Denver"),
        (ZONED, LOCAL.astype(str), "with no zone.*America/Denver"),
        (facts().wait, facts().wait.astype("int64"), "holds numbers, but durations"),
        (facts().discount.map("{}%".format), facts().discount / 100, "100 times"),
    ],
)
def test_a_form_in_doubt_is_refused_in_scoring_predict_and_training(
    write, fit, first, second, message
):
    result = fit(write(path="a.parquet", x=first), k=2, features="x")
    write(path="b.parquet", x=second)
    with pytest.raises(InputError, match=f'b.parquet.*column "x".*{message}'):
        run(ScoreJob(fitted=result.path, data="b.parquet"))
    with pytest.raises(InputError, match=f'column "x".*{message}'):
        load_model(result.path).predict(pd.DataFrame({"x": second}))
    with pytest.raises(InputError, match=f'b.parquet.*column "x".*{message}'):
        fit("?.parquet", k=2, features="x")


def test_other_zones_are_converted_and_a_lost_utc_is_warned_of(write, fit):
    result = fit(write(x=ZONED.dt.tz_convert("UTC")), k=4, features="x")
    model, labels = load_model(result.path), result.labels().cluster
    for same in (ZONED, ZONED.astype(str)):
        assert_array_equal(model.predict(pd.DataFrame({"x": same})), labels)
    with pytest.warns(UserWarning, match="taken to be in UTC"):
        assert_array_equal(model.predict(pd.DataFrame({"x": ZONED.dt.tz_convert(None)})), labels)


def test_a_model_of_format_2_still_takes_seconds_and_its_padded_levels(write, fit):
    frame = facts()
    result = fit(write(wait=frame.wait, city=frame.city), k=4, features=["wait", "city"], out="out")
    document = json.loads((file := result.path / "kmeans/model.json").read_text())
    wait, city = document["columns"]
    del wait["kind"], city["kind"], wait["reading"]["strict"], wait["reading"]["zone"]
    city["levels"] = [f" {level} " for level in city["levels"]]
    file.write_text(json.dumps(document | {"format": 2}))
    with pytest.warns(UserWarning, match="taken to be in seconds"):
        found = load_model(file).predict(frame.assign(wait=frame.wait.dt.total_seconds()))
    assert_array_equal(found, result.labels().cluster)
    refit = fit(k=4, features=["wait", "city"], out="out", seed=0, force=True)
    assert_array_equal(refit.labels().cluster, found)


def test_a_refit_compares_with_the_previous_run_across_a_change_of_spelling(write, fit):
    spend = facts().spend
    before = fit(write(x=spend), k=3, out="out")
    refit = fit(write(x=spend.map("${:,.2f}".format)), k=3, out="out")
    assert refit.labels().cluster.equals(before.labels().cluster)
    assert refit.metrics["drift"]["alert"] is False


def test_scoring_and_a_refit_guess_the_encoding_that_gives_the_models_names(fit):
    facts()[["spend"]].set_axis(["věk"], axis=1).to_csv("t.csv", index=False, encoding="cp1250")
    for encoding, name in (("cp1250", "věk"), ("cp1252", "vìk")):
        first = fit("t.csv", k=2, encoding=encoding, out=encoding)
        scored = run(ScoreJob(fitted=first.path, data="t.csv"))
        refit = fit("t.csv", k=2, out=encoding)
        assert scored.metrics["features"] == refit.metrics["features"] == [name]


def test_predict_takes_the_lists_and_categories_of_polars(write, fit):
    frame = facts()
    write(v=list(frame[["spend", "discount"]].to_numpy()), city=frame.city)
    result = fit(k=3, features="*")
    polars = pl.read_parquet("table.parquet").cast({"city": pl.Categorical})
    assert_array_equal(load_model(result.path).predict(polars), result.labels().cluster)


def test_a_value_that_fits_several_levels_is_refused(write, fit):
    model = fit(write(x=["01", "001", "2"] * 3), categorical="x", k=2).models["kmeans"]
    with pytest.raises(InputError, match=r"""row 2: column "x" has "1".*'001', '01'"""):
        model.predict(pa.table({"x": [2, 1]}))


def test_predict_warns_of_what_scoring_does(trained):
    frame = spelled(facts())
    frame.loc[:4, "city"], frame.loc[7, "spend"] = ["Oslo", "Rome", "Oslo", "Bern", "Wien"], np.nan
    scored = run(ScoreJob(fitted=trained.path, data=save(frame, "parquet")))
    with pytest.warns(UserWarning) as caught:
        found = trained.models["kmeans"].predict(pl.from_pandas(frame))
    assert_array_equal(found, scored.labels().cluster)
    gaps, unknown = (str(warning.message) for warning in caught)
    assert {gaps, unknown} <= set(scored.metrics["warnings"]) and caught[0].filename == __file__
    assert "spend (1)" in gaps and 'such as "Bern", "Oslo", "Rome",' in unknown
    with warnings.catch_warnings(action="error"):
        trained.models["kmeans"].predict(spelled(facts()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.to_numpy(), "by name, and this ndarray has none.*spend"),
        (lambda frame: frame.iloc[0], "this Series has none"),
        (lambda frame: frame.rename(columns={"spend": "spent"}), 'Did you mean "spent"'),
        (lambda frame: frame.assign(spend=[1.5, "x"] * 30), '"spend" cannot be read'),
        (lambda frame: frame.assign(spend="$5"), r'"spend" holds numbers in \$.*needs plain'),
        (lambda frame: frame.assign(spend=frame.joined), '"spend" holds dates or times, not num'),
        (lambda frame: pd.concat([frame, frame.spend], axis=1), '2 columns called "spend"'),
    ],
)
def test_predict_explains_what_it_cannot_take(trained, change, message):
    with pytest.raises(InputError, match=message):
        trained.models["kmeans"].predict(change(spelled(facts())))
