"""S3 behind a proxy that fails. CLUSTERING_ALL_FAULTS=1 fails every request, in place of a few."""

import json
import os
import random
from datetime import datetime, timedelta
from functools import partial
from io import BytesIO
from itertools import count
from pathlib import Path

import boto3
import fsspec
import pandas as pd
import pytest
from s3fs import S3FileSystem

from clustering import InputError, Job, ScoreJob, run
from clustering.fitting import checkpoint
from clustering.results.output import folder, pointer
from clustering.results.output.retention import list_runs
from clustering.results.stored.run import RUN_NAME
from clustering.stages import pipeline
from clustering.stages.promote import promote
from clustering.storage import locate
from tests.reference import blobs
from tests.servers import s3_proxy

OUT = "team/out"
FAULTS = ["503", "403", "timeout", "lost", "late"]
EVERY = bool(os.environ.get("CLUSTERING_ALL_FAULTS"))
PATIENT, IMPATIENT = 120, 5  # seconds; the second only where a request is left unanswered
DEAD = "20200101T000000000000Z-dead"


class Store:
    """The bucket as it is, seen past the proxy, and each run's files when it was published."""

    def __init__(self, proxy, client):
        self.proxy, self.client, self.published = proxy, client, {}
        proxy.on_success = self._note

    def _note(self, request):
        if request.method == "PUT" and request.key == f"{OUT}/latest.json":
            name = json.loads(request.body)["run"].removeprefix("runs/")
            self.published[name] = self.files(f"{OUT}/runs/{name}/")
        elif is_report_of_held_run(request):
            name = request.key.split("/")[-2]
            self.published[name] = self.files(f"{OUT}/runs/{name}/")

    def live(self):
        return json.loads(self.get(f"{OUT}/latest.json"))["run"].removeprefix("runs/")

    def files(self, prefix):
        found = self.client.list_objects_v2(Bucket="bucket", Prefix=prefix).get("Contents", [])
        return {each["Key"]: each["ETag"] for each in found}

    def get(self, key):
        return self.client.get_object(Bucket="bucket", Key=key)["Body"].read()

    def put(self, key, content=b""):
        self.client.put_object(Bucket="bucket", Key=key, Body=content)

    def saved(self):
        """A function that brings back the present state."""
        tags, published = self.files(OUT), dict(self.published)
        contents = {key: self.get(key) for key in tags}

        def restore():
            now, self.published = self.files(OUT), dict(published)
            if extra := [{"Key": key} for key in now.keys() - tags.keys()]:
                self.client.delete_objects(Bucket="bucket", Delete={"Objects": extra})
            for key, _ in tags.items() - now.items():
                self.put(key, contents[key])

        return restore

    def assert_whole(self, but=()):
        now = self.files(OUT)
        for name in self.published.keys() - set(but) | {self.live()}:
            # Only a refit has moves.
            assert sum("/moves." not in key for key in self.published[name]) == 13, name
            assert self.published[name].items() <= now.items(), name


@pytest.fixture
def store(bucket, write, monkeypatch, caplog):
    caplog.set_level("WARNING", "werkzeug")
    direct = os.environ["AWS_ENDPOINT_URL"]
    client = boto3.client("s3", endpoint_url=direct, region_name="us-east-1")
    client.upload_file(write(blobs(200, k=3)[0]), "bucket", "team/data/table.parquet")
    with s3_proxy(direct) as proxy:
        # The clients do not retry, so each fault reaches the product.
        once = {"retries": {"total_max_attempts": 1}, "read_timeout": PATIENT}
        options = {"endpoint_url": proxy.url, "config_kwargs": once}
        monkeypatch.setitem(fsspec.config.conf, "s3", options)
        monkeypatch.setattr(S3FileSystem, "retries", 1)
        monkeypatch.setattr(checkpoint, "_LEAST_SECONDS", 1e9)  # or the requests vary with the load
        yield Store(proxy, client)


def job(data="s3://bucket/team/data", out=f"s3://bucket/{OUT}", **keys):
    return Job(data=data, out=out, **{"k": 3, "restarts": 1, "force": True} | keys)


def give_up_after(seconds):
    fsspec.config.conf["s3"]["config_kwargs"]["read_timeout"] = seconds


def listed():
    return [each["run"] for each in list_runs(locate(f"s3://bucket/{OUT}"))]


def run_days_later(**keys):
    class Later(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(days=3)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folder, "datetime", Later)
        return run(job(**keys))


def is_pointer_write(request):
    return request.method == "PUT" and request.key.endswith("latest.json")


def is_report_of_held_run(request):
    return request.key.endswith("report.html") and b'id="held"' in request.body


def is_deletion(request):
    return request.method == "DELETE" or "delete" in request.query


def with_each_fault(store, action, faults, always):
    """Do the `action` again and again from the present state, each time with one failed request.

    Yield its error or None, once late requests have arrived. `always` picks some of the cases.
    """
    restore, requests = store.saved(), []
    store.proxy.fault = requests.append
    action()
    cases = [] if EVERY else always(requests)
    for fault in faults:
        steps = [i for i, r in enumerate(requests) if r.writes or fault not in ("lost", "late")]
        cases += [(fault, i) for i in (steps if EVERY else [random.Random(fault).choice(steps)])]
    failed = 0
    for fault, step in cases:
        print(fault, step, requests[step].method, requests[step].key, requests[step].query)
        restore()
        numbers, plan, error = count(), {step: fault}, None
        store.proxy.fault = lambda _, numbers=numbers, plan=plan: plan.get(next(numbers))
        give_up_after(IMPATIENT if fault in ("timeout", "late") else PATIENT)
        try:
            action()
        except (InputError, OSError) as raised:
            error, failed = raised, failed + 1
            assert "damaged" not in str(error)
            # A flow tries again after any but these.
            assert fault == "403" or type(error) not in (InputError, PermissionError)
        assert next(numbers) > step
        give_up_after(PATIENT)
        store.proxy.fault = lambda request: None
        store.published_in_time = set(store.published)
        while store.proxy.delayed:
            store.proxy.delayed.pop()()
        yield error
    print(f"{len(cases)} faults in {len(requests)} requests, of which {failed} failed the action")


def first(requests, is_it):
    return next(i for i, request in enumerate(requests) if is_it(request))


def faults_in_turn(*usual):
    return pytest.mark.parametrize(
        "faults", [[f] for f in FAULTS] if EVERY else [usual], ids="-".join
    )


@faults_in_turn(*FAULTS)
def test_no_failed_request_costs_a_published_run(store, faults):
    expired, marked = (run(job(date=f"2026-03-{day}")).path.name for day in (10, 23))
    store.put(f"{OUT}/.work/{marked}/unpublished")  # as version 0.1.0 could leave it
    store.put(f"{OUT}/.work/{DEAD}.draft/unpublished")
    store.put(f"{OUT}/runs/{DEAD}/job.yaml")

    def refit():
        assert run(job(date="2026-03-18", retain=2)).path.name in store.published

    def always(requests):
        moved = first(requests, is_pointer_write)
        metrics = first(requests, lambda request: b'"follows"' in request.body)
        return [("lost", moved), ("late", moved), ("503", moved + 1), ("late", metrics)]

    states = set()
    for error in with_each_fault(store, refit, faults, always):
        assert len(store.published_in_time) == (2 if error else 3)
        covered = [expired] if len(store.published) == 3 else []
        store.assert_whole(but=covered)

        # Many faults leave the same files behind, and a later run has nothing else to go by.
        keys = [*store.files(OUT), *store.published, store.get(f"{OUT}/latest.json").decode()]
        state = RUN_NAME.sub(lambda m: m[0] if m[0] in (expired, marked, DEAD) else "", str(keys))
        if state in states:
            continue
        states.add(state)
        run_days_later()
        store.assert_whole(but=covered)
        assert set(listed()) - set(covered) == store.published.keys() - set(covered)
        assert not store.files(f"{OUT}/runs/{DEAD}")


@faults_in_turn("503")
def test_no_failed_request_makes_a_held_run_live_or_costs_one(store, faults):
    live = run(job()).path.name

    def hold():
        assert run(job(require="k > 3")).path.name in store.published

    def always(requests):
        report = first(requests, is_report_of_held_run)
        return [("lost", report), ("503", first(requests, is_deletion))]

    hold()
    for _ in with_each_fault(store, hold, faults, always):
        assert store.live() == live and set(listed()) == store.published.keys()
        if store.files(f"{OUT}/.work"):  # which a later run clears up
            assert run_days_later(force=False).unchanged
        assert set(listed()) == store.published.keys()
        store.assert_whole()


@faults_in_turn("503")
def test_no_failed_request_leaves_a_promotion_half_done(store, faults):
    live, held = (run(job(hold=hold)).path.name for hold in (False, True))
    action = partial(promote, locate(f"s3://bucket/{OUT}"), held)

    def always(requests):
        return [(fault, first(requests, is_pointer_write)) for fault in ("403", "lost", "late")]

    for error in with_each_fault(store, action, faults, always):
        assert store.live() in ((live, held) if error else (held,))
        action()
        history = json.loads(store.get(f"{OUT}/latest.json"))["history"]
        assert [period["run"] for period in history] == listed() == [live, held]
        store.assert_whole()


@pytest.mark.parametrize("promoted", ["before the removal is recorded", "after", "throughout"])
def test_a_run_is_either_promoted_or_removed(store, monkeypatch, promoted):
    old, out = run(job()).path.name, locate(f"s3://bucket/{OUT}")
    last = partial(run, job(retain=1))

    def before(owner, name, rival):
        def raced(*args):
            monkeypatch.setattr(owner, name, real)
            rival()
            return real(*args)

        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, raced)

    def refused():
        with pytest.raises(InputError, match=r"is removing|no run"):
            promote(out, old)

    if promoted == "throughout":
        run(job())
        before(pointer, "_pointer_bytes", last)
        refused()
    elif promoted == "after":
        before(folder.Draft, "_remove_run", refused)
        last()
    else:
        racing = partial(before, pointer, "_pointer_bytes", partial(promote, out, old))
        before(folder.Draft, "remove_old_runs", racing)
        last()
    assert (store.live() == old) == (old in listed()) == promoted.startswith("before")
    store.assert_whole(but=store.published)


def test_a_job_starts_again_from_a_run_that_is_promoted_meanwhile(store, monkeypatch):
    good, _ = run(job()).path, run(job(k=4))
    scan = pipeline.scan

    def rolled_back(*args):
        monkeypatch.setattr(pipeline, "scan", scan)
        promote(good.parent.parent, good.name)
        return scan(*args)

    monkeypatch.setattr(pipeline, "scan", rolled_back)
    metrics = run(job(k=4)).metrics
    assert (metrics["previous"], metrics["models"]["kmeans"]["new_ids"]) == (str(good), [4])


@pytest.mark.parametrize("winners", [1, 2])
def test_a_run_whose_answer_is_lost_and_that_is_then_overtaken_stays(store, winners):
    run(job())

    def overtake():
        store.proxy.fault = lambda request: None
        for _ in range(winners):
            run(job())

    store.proxy.fault = lambda request: "lost" if is_pointer_write(request) else None
    store.proxy.before_losing = overtake
    run(job())
    run_days_later()
    store.assert_whole()
    assert listed() == sorted(store.published)


def test_markers_that_may_not_be_deleted_cost_no_run(store, caplog):
    store.proxy.fault = lambda request: "403" if is_deletion(request) else None
    names = [run(job(retain=1)).path.name for _ in range(3)]
    assert "Old runs could not be removed" in caplog.text and listed() == names
    # Version 0.1.0 would delete the run of a marker that has the run's bare name.
    assert all(".draft/" in key for key in store.files(f"{OUT}/.work"))
    store.proxy.fault = lambda request: None
    run_days_later()
    store.assert_whole()
    assert not store.files(f"{OUT}/.work")


def test_stale_markers_of_the_first_version_cost_no_run(store):
    names = [run(job(previous=previous)).path.name for previous in (None, "none", None)]
    # That version kept the shares of every run since the last fresh start, and not of one a day.
    keys = [f"{OUT}/runs/{name}/shares.parquet" for name in names[1:]]
    shares = pd.concat(pd.read_parquet(BytesIO(store.get(key))) for key in keys)
    store.put(keys[-1], shares.to_parquet(index=False))
    store.put(f"{OUT}/latest.json", json.dumps({"format": 1, "run": f"runs/{names[-1]}"}))
    for name in names:
        key = f"{OUT}/runs/{name}/metrics.json"
        metrics = json.loads(store.get(key))
        del metrics["follows"]
        store.put(key, json.dumps(metrics))
        store.put(f"{OUT}/.work/{name}/unpublished")
        store.published[name] = store.files(f"{OUT}/runs/{name}/")
    run_days_later()
    store.assert_whole()
    assert listed()[:2] == names[1:]  # nothing shows that the first was published


def test_a_run_that_may_not_be_published_takes_no_place_in_retention(store):
    first = run(job())
    store.proxy.fault = lambda request: "503" if is_pointer_write(request) else None
    with pytest.raises(ConnectionError, match="may not be published"):
        run(job())
    store.proxy.fault = lambda request: None
    second = run(job(retain=2))
    assert listed() == [first.path.name, second.path.name]
    last = run_days_later(retain=1)
    assert {key.split("/")[3] for key in store.files(f"{OUT}/runs")} == {last.path.name}


def test_retention_goes_by_date_and_spares_the_latest_run(write, fit):
    model, out = fit(write(blobs(200)[0]), k=2).path, Path("scores")
    for day in (23, 18, 19):
        keys = {"date": f"2026-03-{day}", "retain": 2, "force": True}
        run(ScoreJob(fitted=model, data="table.parquet", out=out, **keys))
    assert [each["date"] for each in list_runs(out)] == ["2026-03-23", "2026-03-19"]


@pytest.mark.parametrize("absent", [None, "403 if absent"])
def test_rights_to_one_prefix_are_enough(store, absent):
    def policy(request):
        place = request.key or request.query.get("prefix", "")
        if "delete" in request.query:
            return None
        if not place.startswith(("team/data/", f"{OUT}/", "team/scores/")):
            return "403"
        return absent

    store.proxy.fault = policy
    run(job())
    fitted = run(job(retain=1))
    assert listed() == [fitted.path.name]
    keys = {"fitted": f"s3://bucket/{OUT}", "out": "s3://bucket/team/scores"}
    for data in ("table.parquet", "*.parquet"):
        scored = run(ScoreJob(data=f"s3://bucket/team/data/{data}", **keys))
        assert scored.labels().equals(fitted.labels())
    with pytest.raises(InputError, match=r"s3://bucket/other: cannot be reached.*credentials"):
        run(job(out="s3://bucket/other"))


def test_s3a_works_as_s3_does(store):
    keys = {"data": "s3a://bucket/team", "out": f"s3a://bucket/{OUT}", "force": False}
    first = run(job(**keys))
    assert first.metrics["path"].startswith("s3a://") and run(job(**keys)).unchanged
    assert run(job(**keys | {"data": "s3a://bucket/team/d*/*.parquet"}, retain=1)).metrics[
        "previous"
    ] == str(first.path)
    assert len(listed()) == 1


def test_a_folder_that_fails_to_list_is_not_left_out_of_a_pattern(store):
    store.put("team/more/table.parquet", store.get("team/data/table.parquet"))
    store.proxy.fault = lambda r: "503" if r.query.get("prefix") == "team/more/" else None
    with pytest.raises(InputError, match="cannot be reached"):
        run(job("s3://bucket/team/*/*.parquet"))


@pytest.mark.parametrize("name", ["table.parquet", "table.csv", "table.csv.gz"])
def test_a_read_that_times_out_may_pass_and_keeps_the_checkpoint(store, name, monkeypatch):
    if "csv" in name:
        pd.read_parquet("table.parquet").to_csv(name, index=False)
    store.put(f"team/{name}", Path(name).read_bytes())
    store.put(kept := f"{OUT}/.work/checkpoints/earlier/0.json")
    load = pipeline.load
    give_up_after(IMPATIENT)

    def load_and_fail(*args):
        unchanged = load(*args)
        store.proxy.fault = lambda r: "timeout" if r.method == "GET" and name in r.key else None
        return unchanged

    monkeypatch.setattr(pipeline, "load", load_and_fail)
    with pytest.raises(ConnectionError, match=f"{name}: a read failed"):
        run(job(f"s3://bucket/team/{name}"))
    assert store.files(kept)
