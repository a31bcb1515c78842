"""The Markdown with which a finished flow run gives its answer."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote, urlsplit

from clustering.report import answer
from clustering.results.descriptions.figures import percent
from clustering.results.descriptions.migration import migration_sentence
from clustering.results.stored.run import Run
from clustering.storage import address, file_system

_MOST_SEGMENTS, _MOST_WARNINGS, _MOST_CHARACTERS = 12, 10, 1000
_CONSOLE = "https://s3.console.aws.amazon.com/s3"


def answer_page(run: Run) -> str:
    """Return K, the verdict, the largest segments, the warnings, and where the files are."""
    return "\n\n".join(_paragraphs(run))


def _paragraphs(run: Run) -> Iterator[str]:
    metrics = run.metrics
    if run.held:
        yield f"**Held:** {_text(answer.why_held(run))}"
    for name, model in metrics["models"].items():
        yield f"### {answer.headline(metrics, name)}"
        yield f"{answer.verdict(name, model)} {metrics.get('reason', '')}"
        if migration := model.get("migration"):
            yield _text(migration_sentence(migration))
        yield _segments(model)
        if (more := model["k"] - _MOST_SEGMENTS) > 0:
            yield f"These are the largest. The run's files have the other {more:,}."
    if run.unchanged:
        yield "The input and the job are unchanged, so this earlier run stands."
    if warnings := metrics["warnings"]:
        yield "**Warnings**"
        yield "\n".join(f"- {_text(warning)}" for warning in warnings[:_MOST_WARNINGS])
        if (more := len(warnings) - _MOST_WARNINGS) > 0:
            yield f"The report has {more:,} more."
    yield f"**Report:** {_place(run.path / 'report.html')}"
    yield f"**Run folder:** {_place(run.path, folder=True)}"


def _segments(model: answer.Metrics) -> str:
    return "\n".join(
        f"- **{cluster}** {_text(name)}: {rows:,} rows, {percent(rows / sum(model['sizes']))}"
        for cluster, name, rows in answer.largest_segments(model, _MOST_SEGMENTS)
    )


def _text(text: str) -> str:
    """Return the user's `text` as a code span, the one place where Markdown makes no links."""
    line = re.sub(r"[\r\n]", " ", text[:_MOST_CHARACTERS]) + "..." * (len(text) > _MOST_CHARACTERS)
    fence = "`" + max(re.findall("`+", line), key=len, default="")
    return f"{fence} {line} {fence}"


def _place(path: Path, folder: bool = False) -> str:
    """Return a path as Markdown. It is a link only on AWS, since a page cannot open file://."""
    text = _text(address(path))
    if not address(path).startswith(("s3://", "s3a://")):
        return text
    system, name = file_system(path)
    link = console_link(system.s3.meta.endpoint_url, name + "/" * folder)
    return f"[{text}]({link})" if link else text


def console_link(endpoint: str, name: str) -> str | None:
    """Return the page of `bucket/key` or `bucket/folder/` in AWS's console, if it is on AWS."""
    if not urlsplit(endpoint).netloc.endswith(".amazonaws.com"):
        return None
    bucket, _, key = name.partition("/")
    view = "buckets" if key.endswith("/") else "object"
    return f"{_CONSOLE}/{view}/{bucket}?prefix={quote(key)}"
