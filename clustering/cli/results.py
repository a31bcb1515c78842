"""What `run` and `score` print: one run's summary, a line for each day of a range, or JSON."""

import json

from clustering.cli.printing import printable
from clustering.cli.summary import print_summary
from clustering.report import answer
from clustering.results.stored.run import Run


def print_results(runs: list[Run], is_range: bool, as_json: bool) -> None:
    if as_json:
        metrics = [run.metrics for run in runs] if is_range else runs[0].metrics
        print(json.dumps(metrics, indent=2, ensure_ascii=False))
    elif is_range:
        for run in runs:
            print(printable(f"{run.metrics['date']}: {answer.in_one_line(run)}"))
    else:
        print_summary(runs[0])
        if runs[0].held == ["hold"]:  # any other reason ends the command as an error
            print(printable(answer.why_held(runs[0])))
