import json
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from clustering import Job, ScoreJob
from clustering.cli import main
from clustering.cli.arguments import parse_arguments
from clustering.cli.commands import COMMANDS
from tests.reference import blobs


def test_data_alone_make_a_job_and_results_go_to_standard_output(write, command):
    write(blobs()[0], "events/a.parquet")
    result = command("run events/ --k 2..12 --restarts 3")
    assert result.status == 0
    assert "kmeans: K = 4" in result.out
    assert str(Path("clustering-output/latest").resolve()) in result.out
    assert "refine" in result.err
    assert "\x1b" not in result.out + result.err


def test_json_prints_the_metrics_and_nothing_else(write, command):
    result = command("run --k 2 --json", write(blobs()[0]), "--features", "x2,x0")
    assert result.out == Path("clustering-output/latest/metrics.json").read_text()
    assert json.loads(result.out)["features"] == ["x2", "x0"]
    scored = command("score clustering-output table.parquet --out scores --json")
    assert (
        json.loads(scored.out)["models"]["kmeans"]["sizes"]
        == json.loads(result.out)["models"]["kmeans"]["sizes"]
    )


def test_column_names_stay_text_on_the_terminal(write, command):
    result = command("run --k 2", write(**{"[bold]:smile:": [1, 2, 9], "\x1b[2J": [3, 1, 2]}))
    assert result.out.count("[bold]:smile:") == 5  # the finding, header, names and features
    assert "\x1b" not in result.out


@pytest.mark.parametrize("criterion", ["auto", "elbow"])
def test_the_summary_leads_with_the_answer_and_explains_its_score(write, command, criterion):
    said = command(f"run --k 3..5 --restarts 2 --criterion {criterion}", write(blobs()[0])).out
    assert said.startswith("4 groups, clearly separate.\n")
    assert f"The {criterion.replace('auto', 'silhouette')} is " in said
    assert re.search(r"^ 4 .* <- chosen$", said, re.MULTILINE)
    assert "valley" not in said and "objective" not in said


def test_a_summary_of_many_clusters_is_short_and_shows_the_largest(write, command):
    write(x=np.repeat(np.arange(100.0, 140), np.arange(10, 50)))
    assert command("run table.parquet --k 40 --restarts 1 --out out").status == 0
    # Ids go by the sizes in training, and now other clusters are the largest.
    write(x=np.repeat(np.arange(100.0, 140), np.arange(49, 9, -1)))
    said = command("score out table.parquet --out scores").out
    shown = re.findall(r"^ +\d+ +(\d+) +[\d.]+% +(\d+)$", said, re.MULTILINE)
    assert {(int(rows), int(x)) for rows, x in shown} == {(49 - i, 100 + i) for i in range(12)}
    assert "the 12 largest of 40" in said and len(said.splitlines()) < 40


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses_and_describes_every_argument(name, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    with pytest.raises(SystemExit):
        main([name, "--help"])
    said = capsys.readouterr().out
    examples = re.findall(r"^  clustering ([^>\n]+)", said, re.MULTILINE)
    assert {parse_arguments(shlex.split(line))["command"] for line in examples} == {name}

    entries = re.sub(r"\n {10,}", "  ", said.partition("arguments:")[2])
    described = " ".join(re.findall(r"^  (\S.*?)  +\w", entries, re.MULTILINE)).split()
    usage = re.sub(r"--\w+( [A-Z]+)?", "", said.partition("\n\n")[0])
    job = {"run": Job, "inspect": Job, "score": ScoreJob}.get(name)
    flags = [f"--{key.replace('_', '-')}" for key in job.model_fields] if job else []
    expected = {*flags, *re.findall(r"[A-Z][A-Z=]+(?:\.yaml)?", usage)}
    assert expected and expected <= {word.rstrip(",") for word in described}
    if job:
        assert said.index("  --out") < said.index("columns and rows:") < said.index("  --separator")


def words_and_modules(*arguments):
    script = "import sys, clustering.cli\ntry: clustering.cli.main()\nfinally: print(*sys.modules)"
    return set(
        subprocess.check_output([sys.executable, "-c", script, *arguments], text=True).split()
    )


def test_help_imports_no_heavy_library():
    words = words_and_modules("run", "--help")
    assert "--max-iter" in words
    assert not {"numpy", "dask", "numba", "pyarrow", "prefect", "pandas"} & words


def test_a_direct_run_imports_neither_prefect_nor_scikit_learn(write):
    words = words_and_modules("run", write(x=[1, 2, 9]), "--k=2")
    assert "kmeans:" in words
    assert not {"prefect", "sklearn"} & words


@pytest.fixture
def faulty_files(write, command):
    rows = blobs(200)[0]
    whole = Path(write(rows, w=np.r_[np.ones(199), -2], zero=np.zeros(200))).read_bytes()
    assert command("run table.parquet --k 2 --exclude w --out out").status == 0
    Path("cut.parquet").write_bytes(whole[:-100])
    Path("garbled.parquet").write_bytes(whole[:4] + bytes(500) + whole[504:])
    write(path="text.parquet", name=["a", "b"])
    write(rows[:0], "empty.parquet")
    write(np.tile(rows[:4], (9, 1)), "four.parquet")
    write(path="huge.parquet", x0=[1, 2, 1e200], x1=[1, 2, 3], x2=[1, 2, 3])
    write(path="holes.parquet", x=[1, 2, None, None], y=[None, None, 1, 2])
    write(path="mixed/a.parquet", spend=[1, 2], x=[1, 2], y=[1, 2])
    write(path="mixed/b.parquet", spend=["low", "high"], x=[3, 4])
    write(rows, "delta/a.parquet")
    Path("delta/_delta_log").mkdir()
    Path("nothing").mkdir()
    Path("typo.yaml").write_text("data: table.parquet\nrestart: 3\n")
    Path("broken.yaml").write_text("data: [a\nk: 3\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.parquet", "absent.parquet: no such file"),
        ("run absent.parquet --prefect", "absent.parquet: no such file"),
        ("run absent.yaml", "absent.yaml: No such file"),
        ("run nothing", "no data files"),
        ("run delta", "Delta table"),
        ("run table.parquet cut.parquet", "cut.parquet: this file is truncated"),
        ("run garbled.parquet", "garbled.parquet: this file is truncated, damaged"),
        (
            "run table.parquet --features x00",
            'no column "x00", which --features names. Did you mean "x0"?',
        ),
        ("run typo.yaml", 'typo.yaml: there is no key "restart". Did you mean "restarts"?'),
        ("run broken.yaml", "broken.yaml, line 2"),
        ("run table.parquet --max-itr 3", 'Did you mean "--max-iter"?'),
        ("run table.parquet --k 9..2", "--k cannot be '9..2'"),
        ("run table.parquet --model kmean", "'kmeans', 'gmm'"),
        ("run table.parquet --memory 4", "such as 2GB"),
        ("run table.parquet --scratch table.parquet", "--scratch"),
        ("run text.parquet", 'no numeric column to cluster. Skipped: "name" (holds text)'),
        ("run empty.parquet", "no rows"),
        ("run holes.parquet --k 2 --missing drop", "no rows left"),
        ("run huge.parquet --k 2", '"x0" holds values too large'),
        ("run mixed", 'b.parquet: column "spend" holds text, not numbers, unlike in 1'),
        ("run table.parquet --k 201 --min-share 0", "Lower --k to 200"),
        ("run four.parquet --k 7", "only 4 distinct rows"),
        ("run table.parquet --weight w", 'row 200: the weight in column "w" is negative (-2)'),
        ("run table.parquet --weight zero", "all zero"),
        ("run", "Name a job file or the data"),
        ("score out table.parquet", "holds training runs"),
        ("score out text.parquet --out new", 'no column "x0", which the model names'),
        ("score out huge.parquet --out new", '"x0" holds values too large'),
        ("score nothing table.parquet --out new", "no model here"),
        ("score table.parquet table.parquet --out new", "not written by clustering-flows"),
        ("run table.parquet --out cut.parquet/x", "Name another --out"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(faulty_files, command, line, message):
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    result = command(line if "--out" in line else f"{line} --out out")
    assert (result.status, result.out, result.err.count("error:")) == (2, "", 1)
    assert message in result.err.splitlines()[-1]
    assert "embedded" not in result.err
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before


def test_an_error_that_a_ctrl_c_caused_is_an_interruption(write, monkeypatch, capsys):
    def launch(job):
        error = ValueError("Task run is not set")
        error.__context__ = KeyboardInterrupt()
        raise error

    monkeypatch.setattr("clustering.cli.launch.launch", launch)
    assert main(["run", str(write(x=[1, 2, 9]))]) == 1
    assert capsys.readouterr().err == "error: interrupted.\n"


@pytest.mark.parametrize(("inherited", "status"), [(signal.SIG_DFL, 1), (signal.SIG_IGN, 0)])
def test_a_closed_terminal_interrupts_unless_under_nohup(command, monkeypatch, inherited, status):
    monkeypatch.setattr("clustering.cli._run", lambda *_: signal.raise_signal(signal.SIGHUP))
    before = signal.signal(signal.SIGHUP, inherited)
    try:
        assert command("run table.parquet").status == status
    finally:
        signal.signal(signal.SIGHUP, before)
