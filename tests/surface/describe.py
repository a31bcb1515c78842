"""Lists what users can depend on, one fact a line, through public names alone.

At a release, run it in an empty folder with that release installed, and keep the output here:

    python describe.py > VERSION.txt
"""

import inspect
import io
import json
import re
import typing
from contextlib import redirect_stdout, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import yaml
from deltalake import DeltaTable

import clustering
from clustering import Job, ScoreJob, load_model, run
from flows.cli import main
from flows.score import score
from flows.train import train

ESTIMATORS = ["KMeans", "GaussianMixture", "KMedoids", "Hierarchical"]
METHODS = "fit predict fit_predict score transform fit_transform predict_proba score_samples"
METHODS += " bic aic sample"
RUN = "path metrics models unchanged labels profile _repr_html_"
MODEL = "name features centers ids names predict explain _repr_html_"


def signature(name, function):
    """A new parameter adds a line. It changes none, unless it is required or moves another."""
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"{name} requires ({', '.join(p.name for p in named if p.default is p.empty)})"
    for place, p in enumerate(named):
        yield f"{name} takes {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        if p.kind != p.KEYWORD_ONLY:
            yield f"{name} takes {p.name} at {place}"


def members(name, value, attributes):
    for attribute in attributes:
        if inspect.ismethod(member := getattr(value, attribute, None)):
            yield from signature(f"{name}.{attribute}", member)
        elif hasattr(value, attribute):
            yield f"{name}.{attribute}"


def python(rows):
    yield from (f"clustering.{name}" for name in clustering.__all__ if getattr(clustering, name))
    yield from (f"InputError is a {base.__name__}" for base in clustering.InputError.__mro__[1:])
    yield from signature("run", run)
    yield from signature("load_model", load_model)
    for name in ESTIMATORS:
        yield from signature(name, kind := getattr(clustering, name))
        fitted = kind(3, random_state=0).fit(rows)
        learned = [each for each in dir(fitted) if re.fullmatch(r"[a-z]\w*_", each)]
        yield from members(name, fitted, [*METHODS.split(), *learned])
    for flow in (train, score):
        yield from signature(f"flow {flow.name}", flow.fn)


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return [choice for part in typing.get_args(annotation) for choice in choices(part)]


def job_keys():
    for job in (Job, ScoreJob):
        required = sorted(key for key, field in job.model_fields.items() if field.is_required())
        yield f"{job.__name__} requires ({', '.join(required)})"
        for key, field in job.model_fields.items():
            yield f"{job.__name__} key {key}"
            yield from (f"{job.__name__} key {key}: {each}" for each in choices(field.annotation))


def printed(*words):
    with redirect_stdout(io.StringIO()) as said, suppress(SystemExit):
        assert main(list(words)) == 0
    return said.getvalue()


def flags(*command):
    said = printed(*command, "--help")
    for options in re.findall(r"^  (-.*?)(?:  |$)", said, re.MULTILINE):
        for flag in re.findall(r"--[\w-]+", options):
            yield " ".join(["clustering", *command, flag])
    if not command:
        for name in re.search(r"\{(.*?)\}", said)[1].split(","):
            yield from flags(name)


def fields(prefix, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{prefix}{key}"
            yield from fields(f"{prefix}{key}.", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from fields(prefix, inner)


def stored(result):
    pointer = result.path.parents[1] / "latest.json"
    yield from fields("latest.json: ", json.loads(pointer.read_bytes()))
    for file in result.path.rglob("*.*"):
        yield (name := f"{result.metrics['kind']} {file.relative_to(result.path).as_posix()}")
        if file.suffix == ".parquet":
            schema = pq.read_schema(file)
            yield from (f"{name}: {field.name} {field.type}" for field in schema)
            yield from (f"{name}: metadata {key.decode()}" for key in schema.metadata or ())
        elif file.suffix != ".html":
            parse = json.loads if file.suffix == ".json" else yaml.safe_load
            yield from fields(f"{name}: ", parse(file.read_bytes()))


def label_table(place):
    table = DeltaTable(place)
    yield from (f"table partitioned by {name}" for name in table.metadata().partition_columns)
    for field in pa.schema(table.schema().to_arrow()):
        yield f"table: {field.name} {field.type}"
        yield from (
            f"table: {field.name} {k.decode()}={v.decode()}" for k, v in field.metadata.items()
        )


def since_version_0_2():
    """What the first release lacked. Its job has no key, so that the labels name their files."""
    keys = {"k": "3..4", "features": ["x", "y"], "keep": [], "describe": "known"}
    recommended = run(Job(data="t.pq", out="auto", model="auto", **keys))  # any model may win
    yield from (f"auto metrics.json: {key}" for key in recommended.metrics)
    yield from stored(run(Job(data="t.pq", out="merged", model="merged", **keys)))
    printed("name", "merged", "0=Loyal")
    yield from (f"names.json: {key}" for key in json.loads(Path("merged/names.json").read_bytes()))
    yield from stored(run(ScoreJob(data="t.pq", out="named", fitted="merged", keep=[])))
    run(ScoreJob(data="t.pq", out="scored", fitted="trained", table="labels"))
    yield from label_table("labels")
    for command in (["inspect", "t.pq"], ["runs", "merged"]):
        yield from fields(f"{command[0]} --json: ", json.loads(printed(*command, "--json")))


def surface():
    groups = np.arange(300) % 3
    rows = np.random.default_rng(0).normal(size=(300, 2)) + 20 * np.eye(3, 2)[groups]
    table = pd.DataFrame(rows, columns=["x", "y"])
    table.assign(user_id=range(300), known=np.array(["a", "b", None])[groups]).to_parquet("t.pq")
    models = ["kmeans", "gmm", "kmedoids", "hierarchical"]
    keys = {"k": "3..4", "restarts": 1, "label": "known", "probabilities": True, "force": True}
    for _ in range(2):  # a refit stores more
        trained = run(Job(data="t.pq", out="trained", model=models, **keys))
    scored = run(ScoreJob(data="t.pq", out="scored", fitted="trained"))
    return {
        *python(table),
        *members("result", trained, RUN.split()),
        *members("model", load_model("trained", "kmeans"), MODEL.split()),
        *job_keys(),
        *flags(),
        *stored(trained),
        *stored(scored),
        *since_version_0_2(),
    }


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
