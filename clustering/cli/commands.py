"""What each command takes, as `--help` tells it."""

from dataclasses import dataclass, field
from typing import Any

from clustering.job.keys import BaseJob, Job, ScoreJob

Options = dict[str, Any]  # of one flag, for argparse


@dataclass(frozen=True)
class Command:
    about: str
    usages: tuple[str, ...]
    examples: tuple[str, ...]
    paths: dict[str, str]  # what each word of the usages stands for
    flags: dict[str, Options] = field(default_factory=dict)
    job: type[BaseJob] | None = None  # whose keys are flags too


_JSON = {"--json": {"action": "store_true", "help": "Print the result as JSON, and nothing else."}}
_DATA = {"DATA": "Files, folders, globs or URLs, which are read as one table."}
_JOB = {"JOB.yaml": "A job file. Its keys are the flags below, and flags override it."}
_MODEL = {"MODEL": "A model.json, a run, or an output folder, which stands for its latest run."}
_OUT = {"OUT": "An output folder, as given to --out."}

COMMANDS = {
    "run": Command(
        "Find a table's segments, and write its labels, a model and a report.",
        ("DATA... [flags]", "JOB.yaml [flags]"),
        (
            "clustering run events/ --model auto --out segments",
            "clustering run customers.csv --features orders,basket --k 2..8",
            "clustering run nightly.yaml --date 2026-03-18",
        ),
        _DATA | _JOB,
        _JSON,
        Job,
    ),
    "inspect": Command(
        "Show what a run would make of each column, and the memory and disk that it needs.",
        ("DATA... [flags]", "JOB.yaml [flags]"),
        ("clustering inspect customers.csv --exclude age",),
        _DATA | _JOB,
        _JSON,
        Job,
    ),
    "score": Command(
        "Label a table with models that were fitted before.",
        ("MODEL DATA... --out DIR [flags]", "JOB.yaml [flags]"),
        ("clustering score segments new-events/ --out scores",),
        _MODEL | _DATA | _JOB,
        _JSON,
        ScoreJob,
    ),
    "sample": Command(
        "Draw rows from a fitted mixture.",
        ("MODEL --rows N --out FILE [--seed N]",),
        ("clustering sample segments --rows 1000 --out drawn.parquet",),
        _MODEL,
        {
            "--rows": {"type": int, "required": True, "metavar": "N", "help": "How many to draw."},
            "--out": {"required": True, "metavar": "FILE", "help": "The Parquet file to write."},
            "--seed": {
                "type": int,
                "default": 0,
                "metavar": "N",
                "help": "The same seed gives the same rows. Default: 0.",
            },
        },
    ),
    "export": Command(
        "Print one SELECT that labels a table's rows in your database.",
        ("MODEL --sql DIALECT --source TABLE [--model MODEL]",),
        ("clustering export segments --sql postgres --source sales.customers",),
        _MODEL,
        {
            "--sql": {
                "required": True,
                "metavar": "DIALECT",
                "help": "From: duckdb postgres sqlite spark bigquery snowflake.",
            },
            "--source": {
                "required": True,
                "metavar": "TABLE",
                "help": "The table or view to label, written as in a query.",
            },
            "--model": {"help": "Which one, if the run has several models."},
        },
    ),
    "report": Command(
        "Print a run's report, built anew from its stored files.",
        ("RUN",),
        ("clustering report segments > report.html",),
        {"RUN": "A run, or an output folder, which stands for its latest run."},
    ),
    "runs": Command(
        "List the runs of an output folder: their K, which are held, and which was live when.",
        ("OUT [--json]",),
        ("clustering runs segments",),
        _OUT,
        _JSON,
    ),
    "promote": Command(
        "Make a held run live, or an earlier one live again, and commit its day to its table.",
        ("OUT RUN",),
        ("clustering promote segments 20260302T040001512345Z-a1b2",),
        _OUT | {"RUN": "A run's id, as `clustering runs` lists it, or its folder."},
        {"--table": {"help": "The run's Delta table, if that or the output folder has moved."}},
    ),
    "revise": Command(
        "Overrule the live run: take one of its alternatives, merge clusters, or split one.",
        ("OUT --alternative N | --merge ID,ID... | --split ID [flags]",),
        (
            "clustering revise segments --alternative 1",
            "clustering revise segments --merge 1,3",
            "clustering revise segments --split 2 --hold",
        ),
        _OUT,
        {
            "--alternative": {"type": int, "metavar": "N", "help": "As in the report, from 1."},
            "--merge": {"metavar": "ID,ID", "help": "Clusters to join, under the first one's id."},
            "--split": {"type": int, "metavar": "ID", "help": "A cluster to divide in two."},
            "--model": {"help": "Whose clusters, if the run has several models."},
            "--hold": {"action": "store_true", "help": "Write the run, but do not make it live."},
            **_JSON,
        },
    ),
    "name": Command(
        "Give segments your own names, which stay with their ids in later runs and scores.",
        ("OUT [ID=NAME...] [--model MODEL]",),
        ('clustering name segments 0=Loyal 2="At risk"',),
        _OUT | {"ID=NAME": "A cluster's id and its new name. With none, the names are listed."},
        {"--model": {"help": "Whose ids, if the run has several models."}},
    ),
    "serve": Command(
        "Run job files on their schedules, as Prefect deployments.",
        ("JOB.yaml...",),
        ("clustering serve weekly.yaml nightly.yaml",),
        {"JOB.yaml": 'A job file. Without the key "schedule", it runs only when Prefect is asked.'},
    ),
}
