import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pandas as pd
import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings

from clustering import InputError, Job, ScoreJob, run
from flows.score import score
from flows.train import train
from tests.reference import blobs

BIN = Path(sys.executable).parent
STAGES = ["scan", "prepare", "search", "refine", "choose", "label", "publish"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(get, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := get()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return value


def clustering(*words, **environment):
    command = [BIN / "clustering", *words]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


@pytest.fixture(scope="module")
def api():
    port = free_port()
    options = ["--host", "127.0.0.1", "--port", str(port), "--no-ui", "--analytics-off"]
    server = subprocess.Popen(
        [BIN / "prefect", "server", "start", *options], stdout=subprocess.DEVNULL
    )
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}/api", timeout=60)

    def healthy():
        try:
            return client.get("/health").is_success
        except httpx.TransportError:
            return False

    try:
        eventually(healthy)
        with temporary_settings({PREFECT_API_URL: str(client.base_url)}):
            yield client
    finally:
        server.terminate()
        server.wait()


def test_the_flows_give_what_the_direct_route_gives(api, write):
    job = Job(data=write(blobs(40_000, spread=2)[0]), k="3..5", model=["kmeans", "gmm"], restarts=2)
    direct = run(job.model_copy(update={"out": "direct"}))
    state = train(job, return_state=True)
    flowed = state.result()
    scored = score(ScoreJob(fitted=job.out, data=job.data, out="scores"))
    assert flowed.metrics["models"] == direct.metrics["models"]
    for name in job.model:
        pd.testing.assert_frame_equal(flowed.labels(name), direct.labels(name), check_exact=True)
        pd.testing.assert_frame_equal(scored.labels(name), direct.labels(name), check_exact=True)

    ours = {"flow_runs": {"id": {"any_": [str(state.state_details.flow_run_id)]}}}

    def completed():
        tasks = api.post(
            "/task_runs/filter", json=ours | {"sort": "EXPECTED_START_TIME_ASC"}
        ).json()
        return [task["name"].split("-")[0] for task in tasks if task["state_type"] == "COMPLETED"]

    eventually(lambda: len(completed()) == len(STAGES))
    assert completed() == STAGES
    [artifact] = api.post("/artifacts/filter", json=ours).json()
    assert (artifact["key"], json.loads(artifact["data"])["k"]) == ("sweep", [3, 4, 5] * 2)
    assert any("refine took" in log["message"] for log in api.post("/logs/filter", json={}).json())


def test_bad_input_fails_the_flow_with_its_message(api):
    with pytest.raises(InputError, match="no such file"):
        train(Job(data="absent.parquet"))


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


def test_the_demo_runs_quietly_on_a_new_embedded_server(tmp_path):
    demo = Path(__file__).parents[2] / "conf/demo.yaml"
    result = clustering("run", demo, "--restarts", "2", PREFECT_HOME=str(tmp_path / "home"))
    assert result.returncode == 0
    assert "Used 327,346 of 336,776 rows" in result.stdout
    assert (tmp_path / "home/prefect.db").exists()
    expected = ("starting Prefect", "warning: ", *STAGES)
    assert [line for line in result.stderr.splitlines() if not line.startswith(expected)] == []
