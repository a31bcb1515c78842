import datetime as dt
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clustering import InputError, Job, ScoreJob
from clustering.job.files import dump_job, make_job
from clustering.job.values import parse_k, parse_size


@pytest.mark.parametrize(
    ("k", "ks"), [(5, (5,)), ("8, 3,5", (3, 5, 8)), ("2..4", (2, 3, 4)), (range(2, 4), (2, 3))]
)
def test_k_is_a_number_a_list_or_a_range(k, ks):
    assert parse_k(Job(data="x", k=k).k) == ks


@pytest.mark.parametrize(
    ("text", "size"), [("1GB", 10**9), ("4 gb", 4 * 10**9), ("1.5GiB", 3 << 29)]
)
def test_sizes_have_decimal_and_binary_units(text, size):
    assert parse_size(text) == size


@given(st.text("0123456789.,- gbGi", max_size=9))
def test_any_text_is_a_valid_value_or_a_value_error(text):
    for parse, valid in ((parse_k, lambda ks: min(ks) >= 1), (parse_size, lambda n: n >= 10**6)):
        try:
            value = parse(text)
        except ValueError as error:
            assert str(error).startswith(("write", "keep"))
        else:
            assert valid(value)


def test_paths_are_relative_to_the_file_and_flags_override_it(tmp_path):
    Path("conf").mkdir()
    Path("conf/job.yaml").write_text("data: ../events\nout: here\nk: 3\nseed: 4\n")
    job = make_job({"k": "5", "out": "there"}, Path("conf/job.yaml"))
    assert job == Job(data=tmp_path.resolve() / "events", out="there", k=5, seed=4)


@pytest.mark.parametrize(
    "job",
    [Job(data="/a", out="/b", features=["é", "1"]), ScoreJob(data="/a", fitted="/b", out="/c")],
)
def test_a_job_survives_yaml(job):
    Path("job.yaml").write_text(dump_job(job), encoding="utf-8")
    assert make_job({}, Path("job.yaml")) == job


def test_every_key_is_documented():
    page = (Path(__file__).parents[2] / "docs/jobs.md").read_text()
    assert [key for key in Job.model_fields | ScoreJob.model_fields if f"`{key}`" not in page] == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_file_may_be_typed_as_people_type(encoding):
    lines = ["data: /a", "features: [no, 2019, 1.10]", "model: kmeans, gmm", "memory: 4 gb"]
    text = "\r\n".join([*lines, "k: 010", "prefect: no", "out:"])
    Path("job.yaml").write_bytes(text.encode(encoding))
    job = make_job({}, Path("job.yaml"))
    assert (job.features, job.model, parse_k(job.k), job.prefect) == (
        ("no", "2019", "1.10"),
        ("kmeans", "gmm"),
        (10,),
        False,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("data: a\nk: 2\nk: 3\n", 'line 3: key "k" is repeated'),
        ("data: " + "[" * 100_000, "nesting"),
        ("data: &a x\nout: *a\n", "aliases"),
        ("data: a\n---\nk: 3\n", "line 2"),
        ("", "keys and values"),
        ("#" * 2**21, "at most 1,048,576 bytes"),
    ],
    ids=range(6),
)
def test_a_faulty_job_file_is_explained(text, message):
    Path("job.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        make_job({}, Path("job.yaml"))


@given(
    st.lists(
        st.sampled_from(["data", "k", ": ", "\n", "- ", "[", "]", "2", " ", "'", "~", "{", "---"])
    )
)
def test_any_job_file_is_a_job_or_a_clear_error(words):
    Path("job.yaml").write_text("".join(words))
    try:
        assert make_job({}, Path("job.yaml")).data
    except InputError as error:
        assert str(error).startswith("job.yaml")


@pytest.mark.parametrize(
    ("keys", "option"),
    [
        ({"covariance": "diag"}, "covariance"),
        ({"label": "kind", "model": "kmedoids"}, "label"),
        ({"linkage": "single", "model": ["kmeans", "gmm"]}, "linkage"),
        ({"metric": "manhattan"}, "metric manhattan"),
        ({"restarts": 3, "model": "hierarchical"}, "restarts"),
        ({"criterion": "bic"}, "criterion bic"),
    ],
)
def test_an_option_for_none_of_the_models_is_an_error(keys, option):
    with pytest.raises(InputError, match=f"{option} applies to none of the chosen models"):
        make_job({"data": "x", **keys})
    assert make_job({"data": "x", **keys, "model": ["gmm", "kmedoids", "hierarchical"]})


@pytest.mark.parametrize("text", ["kmeans,gmm", "kmeans, gmm"])
def test_commas_part_choices_wherever_they_are_written(text):
    Path("job.yaml").write_text(f"data: a\nmodel: '{text}'")
    assert make_job({}, Path("job.yaml")).model == ("kmeans", "gmm")
    job = Job(data="a", model=text, covariance="full,diag")
    assert (job.model, job.covariance) == (("kmeans", "gmm"), ("full", "diag"))


def test_a_column_may_have_a_comma_in_its_name(write, fit):
    table = write(**{"a,b": [1, 2, 9], "a": [3, 1, 2], "b": [5, 1, 2]})
    assert fit(table, features="a,b", k=2).metrics["features"] == ["a,b"]


def test_yesterday_is_the_day_before_the_scheduled_one_in_the_jobs_time_zone():
    job = Job(data="day={date}", date="yesterday", timezone="America/New_York")
    dated = job.dated(dt.datetime(2026, 3, 2, 3, tzinfo=dt.UTC))  # there, the evening of 1 March
    assert (dated.date, dated.data) == (dt.date(2026, 2, 28), ("day=2026-02-28",))
    assert dated.dated() == dated
    with pytest.raises(InputError, match="such as 2026-01-31, or yesterday"):
        make_job({"data": "table.parquet", "date": "tomorrow"})
