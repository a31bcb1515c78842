import json
import os
import signal
import socket
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pytest
from prefect import flow, task

from clustering import InputError, Job, ScoreJob, run
from clustering.flows import artifacts, score, tasks, train
from clustering.results.output.pointer import latest_run
from clustering.stages import choose, load
from tests.processes import clustering, eventually, last_state, started
from tests.reference import blobs

STAGES = ["load", "scan", "prepare", "search", "refine", "choose", "label", "publish"]
SCORING = ["load", "scan", "label", "publish"]


def chains(api, state):
    """Prefect's graph of a flow run, which must be plain chains of top-level tasks."""
    run_id = str(state.state_details.flow_run_id)

    def recorded():
        nodes = dict(api.get(f"/flow_runs/{run_id}/graph-v2").json()["nodes"])
        ended = [node for node in nodes.values() if node["state_type"] in ("COMPLETED", "FAILED")]
        return len(ended) == tasks.task_runs[run_id] and nodes

    found, last = [], None
    for node in sorted(eventually(recorded).values(), key=lambda node: node["start_time"]):
        assert node["kind"] == "task-run" and not node["encapsulating"]
        if node["parents"]:
            assert {edge["id"] for edge in node["parents"]} == {last}  # the server may repeat one
        else:
            found.append([])
        found[-1].append((node["label"].split("-")[0], node["state_type"]))
        last = node["id"]
    return found


def artifacts_of(api, state):
    """A flow run's artifacts by the last word of their keys. A table is a data frame."""
    ours = {"flow_runs": {"id": {"any_": [str(state.state_details.flow_run_id)]}}}
    return {
        (found["key"] or found["type"]).rpartition("-")[2]: (
            pd.DataFrame(json.loads(found["data"])) if found["type"] == "table" else found["data"]
        )
        for found in api.post("/artifacts/filter", json=ours).json()
    }


def keys_of(api, flow_run):
    ours = {"flow_runs": {"id": {"any_": [str(flow_run)]}}}
    keys = {found["key"] for found in api.post("/artifacts/filter", json=ours).json()} - {None}
    assert keys
    return keys


def log_of(api, state):
    """A flow run's whole log, once its last line has arrived."""
    ours = {"logs": {"flow_run_id": {"any_": [str(state.state_details.flow_run_id)]}}}

    def lines():
        return api.post("/logs/filter", json=ours).json()

    eventually(lambda: any("Finished" in e["message"] and not e["task_run_id"] for e in lines()))
    return "\n".join(entry["message"] for entry in lines())


def test_the_flows_give_what_the_direct_route_gives(api, write):
    job = Job(data=write(blobs(40_000, spread=2)[0]), k="3..5", model=["kmeans", "gmm"], restarts=2)
    direct = run(job.model_copy(update={"out": "direct"}))
    state = train(job, return_state=True)
    flowed = state.result()
    scoring = score(ScoreJob(fitted=job.out, data=job.data, out="scores"), return_state=True)
    scored = scoring.result()
    assert flowed.metrics["models"] == direct.metrics["models"]
    for name in job.model:
        pd.testing.assert_frame_equal(flowed.labels(name), direct.labels(name), check_exact=True)
        pd.testing.assert_frame_equal(scored.labels(name), direct.labels(name), check_exact=True)

    assert chains(api, state) == [[(name, "COMPLETED") for name in STAGES]]
    assert chains(api, scoring) == [[(name, "COMPLETED") for name in SCORING]]
    assert list(direct.metrics["seconds"]) == list(flowed.metrics["seconds"]) == STAGES[:-1]
    artifacts = artifacts_of(api, state)
    sweep, models = artifacts["sweep"], flowed.metrics["models"].values()
    assert list(sweep["k"]) == [3, 4, 5] * 2
    assert list(sweep["k"][sweep["chosen"] == "chosen"]) == [model["k"] for model in models]
    exact = [entry["silhouette"] for model in models for entry in model["sweep"]]
    assert list(sweep["silhouette"]) == [round(value, 4) for value in exact]
    assert keys_of(api, state.state_details.flow_run_id).isdisjoint(
        keys_of(api, scoring.state_details.flow_run_id)
    )
    assert artifacts["progress"] == 100 and set(artifacts["profiles"]["model"]) == set(job.model)
    assert eventually(lambda: "refine took" in api.post("/logs/filter", json={}).text)
    names = [name for model in models for name in model["names"]]
    assert list(artifacts["segments"]["name"]) == names
    assert all(fact in artifacts["answer"] for fact in [*names, *flowed.metrics["warnings"]])
    for text in (state.message, artifacts["answer"]):
        assert str(flowed.path / "report.html") in text
        assert all(f"K = {model['k']}. Verdict: {model['verdict']}" in text for model in models)


def test_a_backfill_is_one_parameter(api, write, fit):
    fitted = fit(write(blobs(300)[0], "days/2026-03-18.parquet"), k=2).path
    job = ScoreJob(fitted=fitted, data="days/{date}.parquet", date="yesterday", out="scores")
    state = score(job, date="2026-03-18", return_state=True)
    assert state.result().metrics["date"] == "2026-03-18"
    named = api.get(f"/flow_runs/{state.state_details.flow_run_id}").json()["name"]
    assert named == "scores 2026-03-18"


@pytest.mark.parametrize(
    ("keys", "date", "message"),
    [
        ({}, "", "segments: there is no model here"),
        ({"memory": "4"}, "", 'key "memory" cannot be'),
        ({}, "18 March", "write a day such as 2026-01-31"),
    ],
)
def test_bad_input_fails_the_run_with_its_message_alone(api, write, keys, date, message):
    job = {"fitted": "segments", "data": write(x=[1, 2]), **keys}
    state = score(job, date, return_state=True)
    with pytest.raises(InputError, match=message) as raised:
        state.result()
    assert state.is_failed() and state.message == str(raised.value)
    assert message in (log := log_of(api, state)) and "Traceback" not in log


def test_the_command_tells_of_a_held_flow_as_of_a_direct_run(api, write, command, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", str(api.base_url))
    result = command("run --k 2 --restarts 1 --require k>2 --json --out unmet", write(blobs(99)[0]))
    assert (result.status, json.loads(result.out)["held"]) == (3, ["k > 2"])
    ours = {"flow_runs": {"name": {"like_": "unmet"}}}
    [flow_run] = api.post("/flow_runs/filter", json=ours).json()
    assert flow_run["state_type"] == "FAILED" and "k is 2" in flow_run["state"]["message"]


def test_passing_faults_are_retried_and_bad_input_is_not(api, write, monkeypatch):
    monkeypatch.setattr(tasks, "RETRY_SECONDS", [0.1, 0.2, 0.3])
    calls, find_start, stability = [], load.find_start, choose.stability
    monkeypatch.setattr(load, "find_start", lambda *args: calls.append(1) or find_start(*args))
    with pytest.raises(InputError, match="no such file"):
        train(Job(data="absent.parquet"))
    assert len(calls) == 1

    def flaky(*args):
        if len(calls) < 4:
            raise ConnectionResetError
        return stability(*args)

    monkeypatch.setattr(choose, "stability", flaky)
    state = train(Job(data=write(blobs()[0]), k=4), return_state=True)
    assert state.result().metrics["rows"]["used"] == 3000
    assert len(calls) == 4
    whole = [(name, "COMPLETED") for name in STAGES]
    failed = [*whole[:5], ("choose", "FAILED")]
    assert chains(api, state) == [failed, failed, whole]


@pytest.mark.parametrize(("fault", "tries"), [(TimeoutError, 3), (PermissionError, 1)])
def test_a_fault_that_lasts_fails_the_flow(api, monkeypatch, fault, tries):
    monkeypatch.setattr(tasks, "RETRY_SECONDS", [0, 0])
    monkeypatch.setattr(load, "find_start", Mock(side_effect=fault))
    state = train(Job(data="table.parquet"), return_state=True)
    assert state.is_failed() and chains(api, state) == [[("load", "FAILED")]] * tries
    assert "Traceback" in log_of(api, state)


def test_a_flow_that_is_overtaken_starts_again_at_once(api, bucket, write, monkeypatch):
    job, stability = Job(data=write(blobs(500)[0]), out=bucket / "out", k=4), choose.stability

    def overtaken(*args):
        monkeypatch.setattr(choose, "stability", stability)
        run(job.model_copy(update={"k": "3"}))
        return stability(*args)

    monkeypatch.setattr(choose, "stability", overtaken)
    monkeypatch.setattr(tasks, "RETRY_SECONDS", [])
    state = train(job, return_state=True)
    assert state.result().metrics["models"]["kmeans"]["previous_k"] == 3
    ends = [chain[-1] for chain in chains(api, state)]
    assert ends == [("publish", "FAILED"), ("publish", "COMPLETED")]


def test_drift_and_a_changed_k_are_events_once(api, write):
    job = Job(data=write(blobs(k=3)[0]), out="watched", k="2..5", restarts=2)
    train(job)
    write(blobs(k=4)[0])
    state = train(job, return_state=True)
    assert any(artifacts_of(api, state)["drift"]["alert"])
    again = train(job, return_state=True)
    assert again.result().unchanged and chains(api, again) == [[("load", "COMPLETED")]]
    assert set(artifacts_of(api, again)) == {"progress", "answer"} and "Unchanged" in again.message

    def events():
        ours = {
            "event": {"prefix": ["clustering."]},
            "resource": {"labels": {"prefect.resource.name": "watched"}},
        }
        return api.post("/events/filter", json={"filter": ours}).json()["events"]

    eventually(lambda: len(events()) >= 2)
    drift, changed = sorted(events(), key=lambda event: event["event"])
    assert (drift["event"], changed["event"]) == (
        "clustering.drift.detected",
        "clustering.k.changed",
    )
    assert drift["payload"]["reasons"] and changed["payload"]["previous_k"] == 3


@pytest.mark.parametrize("progress", ["create_progress_artifact", "update_progress_artifact"])
def test_failed_artifacts_and_events_are_warnings(api, write, monkeypatch, progress):
    def refuse(*args, **kwargs):
        raise RuntimeError(f"refused with {progress}")

    job = Job(data=write(blobs()[0]), k=3, restarts=1)
    run(job)
    monkeypatch.setattr(tasks, progress, refuse)
    monkeypatch.setattr(artifacts, "create_table_artifact", refuse)
    monkeypatch.setattr(artifacts, "emit_event", refuse)
    assert train(job.model_copy(update={"k": "4"})).path == latest_run(Path(job.out).resolve())

    def warnings():
        return api.post("/logs/filter", json={"logs": {"level": {"ge_": 30}}}).text

    for what in ("the run's progress", "the run's tables", "the event clustering.k.changed"):
        eventually(lambda what=what: f"{what} (refused with {progress})" in warnings(), 30)


def test_a_deployment_takes_the_spellings_of_a_job(api):
    deployment = train.to_deployment("spellings").apply()

    def accepted(**keys):
        body = {"parameters": {"job": {"data": "events/", **keys}}, "state": {"type": "PENDING"}}
        return api.post(f"/deployments/{deployment}/create_flow_run", json=body).is_success

    for keys in (
        {"k": 5, "model": "gmm", "features": "a", "missing_values": -200},
        {"k": [3, 5], "model": "kmeans,gmm", "features": ["a", 2019], "missing_values": [-0.5]},
        {"k": "2..8", "model": ["gmm"], "covariance": "full, diag", "data": ["a", "b"]},
        Job(data="a").model_dump(mode="json"),  # with null for each key that has no value
    ):
        assert Job(**{"data": "events/"} | keys) and accepted(**keys)
    assert accepted(date="2026-03-01..2026-03-07", require=["k > 2"], schedule="0 4 * * MON")
    assert not accepted(mode="gmm")
    assert not accepted(model=["kmean"]) and not accepted(k={"from": 2})


@pytest.mark.parametrize(("flow", "first"), [(train, "data"), (score, "fitted")])
def test_the_form_begins_with_the_common_keys_and_opens_none_on_null(flow, first):
    [job] = flow.parameters.definitions.values()
    fields = job["properties"]
    order = sorted(fields, key=lambda key: fields[key]["position"])
    assert order[0] == first and order.index("out") < order.index("separator")
    assert not fields.keys() & {"prefect", "schedule"}
    assert [key for key, field in fields.items() if field.get("default", "") is None] == []


def test_the_command_uses_a_configured_api_unless_told_not_to(api, write):
    data = write(blobs()[0])
    Path("prefect.toml").write_text(f'[api]\nurl = "{api.base_url}"\n')
    before = api.post("/flow_runs/count").json()
    assert clustering("run", data, "--k", "2").returncode == 0
    assert clustering("run", data, "--k", "3", "--no-prefect").returncode == 0
    failed = clustering("run", data, "--features", "y")
    assert (failed.returncode, "Traceback" in failed.stderr) == (2, False)
    assert api.post("/flow_runs/count").json() == before + 2


def test_an_api_that_does_not_answer_is_a_clear_error(write):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/api"
        result = clustering("run", write(blobs()[0]), PREFECT_API_URL=url)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "--no-prefect" in result.stderr


def test_a_server_without_a_home_is_a_clear_error(write):
    table = write(blobs()[0])
    result = clustering("run", table, "--prefect", PREFECT_HOME=f"{table}/home")
    assert (result.returncode, "Traceback" in result.stderr) == (2, False)
    assert "Set PREFECT_HOME" in result.stderr.splitlines()[-1]


def test_the_demo_runs_quietly_on_a_new_embedded_server(tmp_path):
    demo = Path(__file__).parents[2] / "conf/demo.yaml"
    result = clustering("run", demo, "--restarts", "2", PREFECT_HOME=str(tmp_path / "home"))
    assert result.returncode == 0
    assert "Used 327,346 of 336,776 rows" in result.stdout
    with closing(sqlite3.connect(tmp_path / "home/prefect.db")) as records:
        states = records.execute("select state_type from task_run").fetchall()
    assert states == [("COMPLETED",)] * len(STAGES)
    expected = ("starting Prefect", "warning: ", *STAGES)
    others = [line for line in result.stderr.splitlines() if not line.startswith(expected)]
    # Whether this run is the first to need a kernel depends on the tests before it.
    assert others in ([], ["compiling what this job needs for this processor; later runs reuse it"])


def test_ctrl_c_in_a_terminal_ends_a_run_on_the_embedded_server(write, new_home):
    home = new_home()
    table = write(np.random.default_rng(0).normal(size=(30_000, 20)))
    line = "clustering run --prefect --model gmm --k 60 --tol 0 --max-iter 99999"
    with started(line, table, PREFECT_HOME=str(home)) as job:
        eventually(lambda: "prepare took" in job.said())
        time.sleep(2)  # into the search
        children = psutil.Process(job.pid).children(recursive=True)
        os.killpg(job.pid, signal.SIGINT)
        assert job.wait(60) == 1 and "Traceback" not in job.said()
    assert children and not psutil.wait_procs(children, 10)[1]
    assert last_state(home) == "CRASHED"


def test_a_frame_is_read_once_and_its_rows_stay_off_the_server(api, monkeypatch):
    monkeypatch.setattr(tasks, "RETRY_SECONDS", [0])
    faults, stability = [ConnectionResetError()], choose.stability

    def flaky(*args):
        if faults:
            raise faults.pop()
        return stability(*args)

    monkeypatch.setattr(choose, "stability", flaky)
    frame = pd.DataFrame(blobs()[0]).add_prefix("x").assign(customer_id="private-cell")
    frame.index = [f"private-{row}" for row in frame.index]

    @flow
    def nightly():
        rows = task(lambda: frame, name="extract")()
        stream = pa.table(rows.reset_index(drop=True)).to_reader()
        fitted = train(Job(data=stream, k=4, out="fits"), date="2026-03-01")
        keys = {"fitted": fitted, "data": rows[::-1], "out": "scores"}
        return fitted, score.with_options(name="renamed")(keys)

    state = nightly(return_state=True)
    fitted, scored = state.result()
    assert not faults
    assert list(frame.assign(cluster=scored.labels().cluster).cluster) == list(
        fitted.labels().cluster
    )
    refused = train({"data": "postgresql://ann:private-word@127.0.0.1/shop"}, return_state=True)
    assert "ADBC" in log_of(api, refused)  # and so all that came before it has arrived

    children = {
        "flow_runs": {"parent_flow_run_id": {"any_": [str(state.state_details.flow_run_id)]}}
    }
    runs = api.post("/flow_runs/filter", json=children).json()
    assert [str(each["parameters"]["job"]["data"]).count("<frame") for each in runs] == [1, 1]
    with closing(sqlite3.connect(api.home / "prefect.db")) as records:
        stored = "".join(records.iterdump())
    assert "private-" not in stored and repr(float(frame.x0.iloc[0]))[:12] not in stored
