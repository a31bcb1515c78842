"""Whole jobs, from Parquet to labels. Times are the command's, its imports included."""

from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow.parquet as pq
from sklearn.preprocessing import StandardScaler

from benchmarks.kmeans import error
from benchmarks.markdown import ratio, row, table
from benchmarks.measuring import Command, Size, alternated, command, in_turns, script
from benchmarks.tables import blobs, stored_blobs
from clustering import Job, ScoreJob, run
from clustering.results.stored.labels import ENCODINGS

SWEEP = "--k", "2..12"
SMALL = "--memory", "1GB"


def run_job(data: Path, *flags: object) -> Command:
    with TemporaryDirectory(dir=data.parent) as out:
        return command("run", data, "--out", out, "--no-prefect", *flags)


@cache
def _compile() -> None:
    with stored_blobs(50_000) as data:
        run_job(data, "--k", 3, "--model", "kmeans,kmedoids,hierarchical")


def jobs_table(what: str) -> None:
    _compile()
    table(what, "seconds", "peak memory, MB", "passes", "seconds by stage")


def job_row(name: str, job: Command) -> Command:
    row(name, f"{job.seconds:.1f}", f"{job.peak:,.0f}", job.metrics["passes"], job.stages)
    return job


def sweep(size: Size) -> None:
    """K 2..12 with 10 restarts, beside a script that fits a sample with scikit-learn."""
    _sweep(int(10_000_000 * size.jobs), 16, size)


def wide(size: Size) -> None:
    """The same on a short table of many columns, all of which is the script's sample."""
    _sweep(3000, 784, size)


def _sweep(n: int, d: int, size: Size) -> None:
    with stored_blobs(n, d) as data:
        jobs_table(f"{n:,} x {d}, K 2..12")
        peer = partial(script, "sampling_job.py", data, data.with_name("labels"))
        ours, theirs = in_turns([partial(run_job, data, *SWEEP), peer], size.repeats)
        scaler = StandardScaler().fit(rows := pd.read_parquet(data).to_numpy(float))
    job_row("ours", ours)
    row("the sampling script", f"{theirs.seconds:.1f}", f"{theirs.peak:,.0f}", 2, "")
    rows, centers = scaler.transform(rows, copy=False), theirs.metrics["centers"]
    errors = [
        entry["objective"] / error(rows, scaler.transform(centers[str(entry["k"])]))
        for entry in ours.metrics["models"]["kmeans"]["sweep"]
    ]
    print(f"\nOur error over theirs, by K: {', '.join(f'{each:.4f}' for each in errors)}")
    ratio("Our speed over theirs", theirs.seconds / ours.seconds)


def refit(size: Size) -> None:
    """Weekly refits with one more file, beside a first run on the same files. They take turns."""
    with stored_blobs((n := int(10_000_000 * size.jobs)) - n // 10) as data:
        jobs_table(f"{n:,} x 16, K 2..12")
        command("run", data, "--out", weekly := data.with_name("weekly"), "--no-prefect", *SWEEP)
        more = blobs(n, 16, 8)[n - n // 10 :]
        pd.DataFrame(more).add_prefix("x").to_parquet(data / "part-new.parquet")
        ways = {
            "a first run": (),
            "a refit": ("--previous", weekly),
            "`--search previous`": ("--previous", weekly, "--search", "previous"),
        }
        sides = [partial(run_job, data, *SWEEP, *flags) for flags in ways.values()]
        first, _, carried = list(map(job_row, ways, in_turns(sides, size.repeats)))
    ratio("The time of `--search previous` over a first run's", carried.seconds / first.seconds)
    own = carried.metrics["models"]["kmeans"]
    [fresh] = (e for e in first.metrics["models"]["kmeans"]["sweep"] if e["k"] == own["k"])
    ratio("Its error over a first run's at the same K", own["objective"] / fresh["objective"])


def auto(size: Size) -> None:
    """`model: auto` beside `kmeans`, under the same budget. The two take turns."""
    with stored_blobs(n := int(10_000_000 * size.jobs)) as data:
        jobs_table(f"{n:,} x 16, K 2..12, `--memory 1GB`")
        run_job(data, "--model", "auto", "--k", 2, *SMALL)  # to compile the mixture's kernels
        seconds = dict.fromkeys(("kmeans", "auto"), 0.0)
        for model in (*seconds, *seconds):
            seconds[model] += job_row(
                model, run_job(data, *SWEEP, "--model", model, *SMALL)
            ).seconds
    ratio("The time of auto over that of kmeans", seconds["auto"] / seconds["kmeans"])


def memory(size: Size) -> None:
    """A table of six times the memory allowed, and forms of input that are hard to stream."""
    jobs_table("16 columns")
    with stored_blobs(n := int(100_000_000 * size.jobs)) as data:
        ample, small = (
            job_row(
                f"{n:,} rows, K 2..12, `--memory {most}`", run_job(data, *SWEEP, "--memory", most)
            )
            for most in ("16GB", "1GB")
        )
    for form in ("row-group", "csv"):
        with stored_blobs(n // 5, form=form) as data:
            job_row(
                f"{n // 5:,} rows in one {form}, K 8, `--memory 1GB`",
                run_job(data, "--k", 8, *SMALL),
            )
    ratio("The speed under 1GB over that with ample memory", ample.seconds / small.seconds)


def growth(size: Size) -> None:
    """Ten times the rows, the columns and K."""
    jobs_table("under `--memory 1GB`")
    n = int(2_000_000 * size.jobs)
    for rows, d, k in ((n, 16, 8), (10 * n, 16, 8), (n, 160, 8), (n, 16, 80)):
        with stored_blobs(rows, d) as data:
            job_row(f"{rows:,} x {d}, K {k}", run_job(data, "--k", k, *SMALL))


def family(size: Size) -> None:
    with stored_blobs(n := int(20_000_000 * size.jobs)) as data:
        jobs_table(f"{n:,} x 16, K 8, `--memory 1GB`")
        jobs = {
            model: job_row(model, run_job(data, "--model", model, "--k", 8, *SMALL))
            for model in ("kmeans", "kmedoids", "hierarchical")
        }
    for model in ("kmedoids", "hierarchical"):
        ratio(f"The time of {model} over kmeans", jobs[model].seconds / jobs["kmeans"].seconds)


def threads(size: Size) -> None:
    """Two threads against one, without the imports."""
    table("work", "one thread, s", "two, s", "speed")
    with stored_blobs(n := int(10_000_000 * size.jobs)) as data:

        def job(workers: int, **keys: object) -> None:
            with TemporaryDirectory() as out:
                run(Job(data=data, out=out, workers=workers, **keys))

        for keys in ({"k": "2..12"}, {"k": 8, "model": "gmm"}):
            job(2, **keys)
            sides = [partial(job, workers, **keys) for workers in (1, 2)]
            one, two = (side.seconds for side in alternated(sides, min(size.repeats, 3)))
            name = f"{keys.get('model', 'kmeans')}, K {keys['k']}, {n:,} x 16"
            row(name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}")


def scoring(size: Size) -> None:
    """In this process, beside pyarrow reading the input and writing the same labels."""
    with stored_blobs(n := int(10_000_000 * size.jobs)) as data:
        model = run(Job(data=data, k=8, out=data.with_name("model"))).path

        def ours() -> Path:
            job = ScoreJob(fitted=model, data=data, out=data.with_name("scores"), force=True)
            return run(job).path

        labels = pq.read_table(ours() / "kmeans/labels")

        def arrows(**options: object) -> None:
            pq.read_table(data)
            pq.write_table(labels, data.with_name("labels.parquet"), **options)

        mine, *theirs = alternated([ours, arrows, partial(arrows, **ENCODINGS)], size.repeats)
    table("scoring, s", "pyarrow", "pyarrow with our encodings", "ours")
    row(f"{n:,} x 16, K 8", *(f"{side.seconds:.2f}" for side in (*theirs, mine)))
    least = min(side.seconds for side in theirs)
    ratio("Our time over pyarrow's best", mine.seconds / least)
