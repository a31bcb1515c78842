import re
import shutil
import signal
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

from clustering.job.files import make_job
from clustering.results.output.pointer import latest_run
from clustering.results.stored.run import Run
from tests.processes import ROOT, api_client, clustering, eventually, free_port, last_state, started
from tests.reference import blobs

QUICK = {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}


def test_the_recipe_is_served_run_cancelled_and_stopped(write, new_home):
    home = new_home()
    shutil.copytree(ROOT / "conf", "conf")
    Path("flows").mkdir()  # the user's own
    Path("flows/__init__.py").write_text("raise ImportError('not the flows of clustering')")
    columns = dict(
        zip(make_job({}, Path("conf/weekly.yaml")).features, blobs(d=4)[0].T, strict=True)
    )
    write(path="data/flights.parquet", **columns)
    write(path="events/day=2026-03-08/a.parquet", **columns)
    write(np.random.default_rng(0).normal(size=(30_000, 20)))
    Path("slow.yaml").write_text(
        "data: table.parquet\nmodel: gmm\nk: 60\ntol: 0\nmax_iter: 99999\nscratch: s"
    )
    settings = QUICK | {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_API_PORT": str(free_port()),
    }
    with started(
        "clustering serve conf/weekly.yaml conf/nightly.yaml slow.yaml", **settings
    ) as serve:
        [url] = eventually(lambda: re.findall(r"UI: (http://127\.0\.0\.1:\d+)", serve.said()))
        assert "<html" in httpx.get(url).text
        api = api_client(f"{url}/api")
        eventually(lambda: api.post("/deployments/count").json() == 3)
        deployments = {d["name"]: d for d in api.post("/deployments/filter").json()}
        [schedule] = [entry["schedule"] for entry in deployments["weekly"]["schedules"]]
        assert (schedule["cron"], schedule["timezone"]) == ("0 4 * * MON", "America/New_York")
        form = deployments["weekly"]["parameter_openapi_schema"]["definitions"]["Job"]["properties"]
        assert all(field["description"] for field in form.values())
        assert form["restarts"]["type"] == "integer" and "robust" in form["scale"]["enum"]

        assert None not in deployments["weekly"]["parameters"]["job"].values()

        def launch(name, when="2026-03-10T02:00:00Z"):
            state = {"type": "SCHEDULED", "state_details": {"scheduled_time": when}}
            made = api.post(
                f"/deployments/{deployments[name]['id']}/create_flow_run", json={"state": state}
            )
            return f"/flow_runs/{made.json()['id']}"

        def ended(path):
            eventually(lambda: api.get(path).json()["end_time"])
            return [api.get(path).json()[key] for key in ("state_type", "name")]

        # At that moment it is still the 9th in New York.
        assert ended(launch("weekly")) == ["COMPLETED", "segments 2026-03-09"]
        assert ended(launch("nightly")) == ["COMPLETED", "scores 2026-03-08"]
        assert Run(latest_run(Path("clustering-output/scores"))).metrics["drift"]["alert"] is False

        slow = launch("slow")
        eventually(lambda: serve.said().count("prepare took") == 2)
        api.post(f"{slow}/set_state", json={"state": {"type": "CANCELLING"}})
        assert ended(slow)[0] == "CANCELLED"
        eventually(lambda: not any(Path("s").iterdir()), 25)  # a killed process would leave it

        launch("slow")
        eventually(lambda: serve.said().count("prepare took") == 3)
        children = psutil.Process(serve.pid).children(recursive=True)
        serve.send_signal(signal.SIGINT)
        assert serve.wait(90) == 0
        assert len(children) > 1
        assert [p for p in psutil.wait_procs(children, 10)[1] if p.status() != "zombie"] == []
        assert last_state(home) == "CANCELLED"
        assert not any(Path("s").iterdir())


@pytest.mark.parametrize(
    ("keys", "words"),
    [("schedule: every monday", "Write a cron line"), ("timezone: Mars/Base", "time zone")],
)
def test_a_bad_schedule_is_refused_before_a_server_starts(keys, words):
    Path("job.yaml").write_text(f"data: a\n{keys}")
    result = clustering("serve", "job.yaml")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1) and words in result.stderr
