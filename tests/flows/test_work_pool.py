"""The deployments of prefect.yaml, run from the wheel by a worker, and the runbook for them."""

import json
import re
import shutil
import textwrap
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from string import Template
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
import yaml
from deltalake import DeltaTable, QueryBuilder
from prefect.blocks.notifications import CustomWebhookNotificationBlock

from clustering import Job, ScoreJob, run
from clustering.results.output.pointer import latest_run
from tests.processes import ROOT, eventually, started
from tests.reference import blobs
from tests.servers import serving


@pytest.fixture(scope="module")
def pool(api, wheel_python, tmp_path_factory):
    """A worker in a project that has a `flows/` of its own. Nothing runs by the clock."""
    project = tmp_path_factory.mktemp("project")
    (project / "flows").mkdir()
    (project / "flows/train.py").write_text(
        "import clustering, pathlib, prefect\n"
        "@prefect.flow\n"
        "def own(): pathlib.Path('used').write_text(clustering.__file__)"
    )
    file = yaml.safe_load((ROOT / "prefect.yaml").read_text())
    file["pull"] = [
        {"prefect.deployments.steps.set_working_directory": {"directory": str(project)}}
    ]
    for deployment in file["deployments"]:
        deployment["schedules"][0]["active"] = False
    nightly = file["deployments"][1]
    file["deployments"] += [
        nightly | {"name": "released", "entrypoint": "flows.score.score"},
        {"name": "own", "entrypoint": "flows.train.own", "work_pool": nightly["work_pool"]},
    ]
    (project / "prefect.yaml").write_text(yaml.safe_dump(file))
    settings = {"PREFECT_API_URL": str(api.base_url), "CLUSTERING_LAKE": str(project / "lake")}
    api.post("/work_pools/", json={"name": "clustering", "type": "process"}).raise_for_status()
    prefect = f"{wheel_python} -P -m prefect --no-prompt"

    def ended(flow_run):
        eventually(lambda: api.get(f"/flow_runs/{flow_run}").json()["end_time"])
        print(worker.said())
        return api.get(f"/flow_runs/{flow_run}").json()

    def launch(name, **parameters):
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2026-01-02T05:00:00Z"}}
        body = {"state": state, "parameters": parameters}
        made = api.post(f"/deployments/{deployments[name]}/create_flow_run", json=body)
        assert made.is_success, made.text
        return ended(made.json()["id"])

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(project)
        with started(f"{prefect} deploy --all", **settings) as deploy:
            assert deploy.wait() == 0, deploy.said()
        deployments = {d["name"]: d["id"] for d in api.post("/deployments/filter").json()}
        line = f"{prefect} worker start --pool clustering"
        with started(line, PREFECT_WORKER_QUERY_SECONDS="1", **settings) as worker:
            yield SimpleNamespace(project=project, settings=settings, launch=launch, ended=ended)


@pytest.fixture
def lake(pool):
    yield pool.project / "lake"
    shutil.rmtree(pool.project / "lake")


def test_deployments_run_from_the_wheel_beside_a_projects_flows(
    api, pool, lake, write, wheel_python
):
    write(blobs()[0], lake / "events/day=2026-01-01/a.parquet")
    for name in ("weekly", "nightly", "released", "own"):
        assert pool.launch(name)["state_type"] == "COMPLETED"
    assert latest_run(lake / "segments") and latest_run(lake / "scores")
    assert Path((pool.project / "used").read_text()).is_relative_to(wheel_python.parents[1])
    keys = " ".join(filter(None, (a["key"] for a in api.post("/artifacts/filter", json={}).json())))
    assert set(re.findall(r"(\w+)-\w+-answer", keys)) == {"weekly", "nightly", "released"}


class _Pager(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.pages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response_only(204)
        self.end_headers()


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?) *```", page, re.DOTALL)
    return [textwrap.dedent(block).strip() for block in found]


def test_the_runbook_leads_from_an_alert_to_a_mended_table(api, pool, lake, write, command):
    runbook = (ROOT / "docs/operating.md").read_text().split("## When a run is bad")[1]
    create_alert, look, roll_back, score_again = blocks(runbook.split("\n## ")[0], "sh")
    [query] = blocks((ROOT / "docs/going-live.md").read_text(), "sql")

    def follow(line, **values):
        program, *words = Template(line).substitute(pool.settings | values).split()
        if program == "clustering":
            result = command("", *words)
            assert result.status == 0, result.err
            return result.out
        with started(program, *words, **pool.settings) as process:
            assert process.wait() == 0, process.said()
        return process.said()

    def days_labelled_by(fitted):
        labels = QueryBuilder().register("labels", DeltaTable(lake / "labels"))
        found = labels.execute(re.sub("'.*'", f"'{fitted}'", query))
        return list(map(str, pa.table(found)["date"].to_pylist()))

    days = ["2026-01-01", "2026-01-02"]
    for day in days:
        write(blobs(300, k=3)[0], lake / f"events/day={day}/a.parquet")
    good = run(Job(data=lake / "events", out=lake / "segments", k=3, restarts=1)).path.name
    broken = write(np.repeat([[0.0] * 3, [900] * 3], 20, 0) + blobs(40)[0], lake / "cut.parquet")

    with serving(_Pager) as pager:
        pager.pages = []
        message = {"subject": "{{subject}}", "body": "{{body}}"}
        block = CustomWebhookNotificationBlock(name="pager", url=pager.url, json_data=message)
        [alert] = blocks(runbook.split("\n## ")[0], "yaml")
        Path("alert.yaml").write_text(alert.replace("BLOCK_ID", str(block.save("pager"))))
        follow(create_alert)
        refit = pool.launch("weekly", overrides={"data": str(broken), "k": 2})
        [page] = eventually(lambda: pager.pages)
    assert (refit["state_type"], refit["run_count"]) == ("FAILED", 1)
    assert page["subject"] == "clustering.run.held in segments"
    for text in (refit["state"]["message"], page["body"]):
        assert "rows_ratio is 0.06667, but rows_ratio > 0.5 is required" in text
    [bad] = re.findall(r"(\S+Z-\S+) .* held", follow(look))
    assert latest_run(lake / "segments").name == good

    follow(roll_back, GOOD_RUN=bad)  # by mistake
    keys = {"out": lake / "scores", "table": lake / "labels", "date": "..".join(days)}
    run(ScoreJob(fitted=lake / "segments", data=lake / "events/day={date}", **keys))
    assert days_labelled_by(bad) == days
    follow(roll_back, GOOD_RUN=good)
    said = follow(score_again, FIRST_DAY=days[0], LAST_DAY=days[-1])
    scoring = pool.ended(re.findall(r"UUID: (\S+)", said)[0])
    assert (scoring["state_type"], scoring["name"]) == ("COMPLETED", f"scores {'..'.join(days)}")
    assert (days_labelled_by(bad), days_labelled_by(good)) == ([], days)
