"""What a run found, in plain sentences."""

from typing import Any

from clustering.errors import listed
from clustering.results.descriptions.figures import percent

_STABLE, _SHAKY = 0.85, 0.6
_IDLE = 0.01  # the importance below which a column adds nothing
_MOST_SETS = 6


def headline(model: dict[str, Any]) -> str:
    groups = f"{model['k']:,} group{'s' * (model['k'] > 1)}"
    return {
        "clear": f"{groups}, clearly separate",
        "weak": f"{groups}, only partly separate",
        "none": f"No separate groups; {model['k']:,} slices",
        "fixed": groups,
    }[model["verdict"]]


def finding(model: dict[str, Any], telling: list[str]) -> str:
    """Sum up a `model`, given as its metrics. The `telling` columns part its clusters most."""
    choice = model.get("choice", {})  # which format 3 added
    ks = choice.get("range") or [entry["k"] for entry in model["sweep"]]
    tried = f"{min(ks)} to {max(ks)} groups were tried" if ks else ""
    others = " or ".join(map(str, model.get("runners_up", ())))
    weak = f"The best number is {model['k']}, but some groups run into each " + (
        f"other, and {others} could also serve." if others else "other."
    )
    if level := choice.get("level"):
        weak = (
            f"Some groups run into each other, and the score is level from {level[0]} to "
            f"{level[1]} groups, so choose among those by what you need."
        )
    sentences = [
        {
            "clear": f"{tried}. With {model['k']}, rows thin out between all neighbouring groups.",
            "weak": f"{tried}. {weak}",
            "none": f"{tried}, and none show gaps between them. These segments are a way to "
            "slice the data, not a discovery.",
            "fixed": _given(model),
        }[model["verdict"]]
    ]
    if revisions := model.get("revisions"):
        sentences.append(f"Revised since the search: {'; '.join(revisions)}.")
    if model["k"] > 1:
        sizes = model["sizes"]
        least, most = (percent(size / sum(sizes)) for size in (min(sizes), max(sizes)))
        hold = f"each holds {least}" if least == most else f"hold from {least} to {most}"
        sentences.append(f"They differ most in {joined(telling)}, and {hold} of the rows.")
    if model["k"] > 1 and "stability" in model:
        loose = [
            i for i, value in zip(model["ids"], model["stability"], strict=True) if value < _STABLE
        ]
        if not loose:
            sentences.append("All come back when the rows are resampled.")
        elif len(loose) == model["k"]:
            sentences.append("All shift when the rows are resampled.")
        else:
            which = (
                f"segment {loose[0]} shifts"
                if len(loose) == 1
                else f"segments {listed(loose, 8)} shift"
            )
            sentences.append(f"When the rows are resampled, {which}; the others hold.")
    return " ".join(sentences)


def _given(model: dict[str, Any]) -> str:
    """Say where a number of groups came from that this run did not choose."""
    if model.get("carried"):
        return str(model["choice"]["reason"])
    if model["sweep"]:
        return "The number of groups was given, and was not put to a test."
    return "These are the segments of a model that was fitted before."


def outliers(run: dict[str, Any]) -> str:
    """`run` is the metrics of a run that has some."""
    rows, columns = run["outliers"]["rows"], run["outliers"]["columns"]
    where = listed((f"{name} ({count:,})" for name, count in columns.items()), 6)
    found = f"{rows:,} {'row is' if rows == 1 else 'rows are'} far from every cluster, in {where}."
    if run["kind"] != "training":
        return f"{found} The labels flag each, and give its nearest cluster."
    return (
        f"{found} Each was left out of the fit, and the labels flag it and give its nearest "
        "cluster. To fit all rows, use --min-share 0."
    )


def described(run: dict[str, Any], in_training: list[str]) -> str:
    """Say what the figures of the described columns leave out. `run` is the metrics."""
    columns, sentences = run.get("described", {}), []
    if gaps := [f"{name} ({own['missing']:,})" for name, own in columns.items() if own["missing"]]:
        sentences.append(f"The figures leave out the rows that lack a value in {listed(gaps)}.")
    if absent := [name for name in in_training if name not in columns]:
        sentences.append(
            f"Of the columns named in training, this run does not describe {listed(absent)}."
        )
    return " ".join(sentences)


def needless(importance: dict[str, float], same: list[list[str]]) -> list[str]:
    """Name the columns of next to no `importance`, and each set that says the `same`."""
    idle = [name for name, value in importance.items() if value < _IDLE]
    sentences = [f"These say the same thing: {listed(own)}." for own in same[:_MOST_SETS]]
    if len(same) > _MOST_SETS:
        sentences.append(f"metrics.json has {len(same) - _MOST_SETS:,} more such sets.")
    if 0 < len(idle) < len(importance):
        adds = "adds" if len(idle) == 1 else "add"
        sentences.insert(0, f"{listed(idle, 20)} {adds} next to nothing to these segments.")
    return sentences


def steadiness(stability: float) -> str:
    return (
        "stable" if stability >= _STABLE else "fairly stable" if stability >= _SHAKY else "unstable"
    )


def why(model: dict[str, Any]) -> str:
    """Say what decided K. Runs before format 3 stored only the criterion."""
    if "choice" in model:
        return str(model["choice"]["reason"])
    how = "given" if model["verdict"] == "fixed" else f"chosen by criterion {model['criterion']}"
    return f"K = {model['k']} was {how}."


def alternatives(run: dict[str, Any]) -> str:
    """Name the answers that a `run`, given as its metrics, did not publish."""
    others = (f"{other['model']} with K = {other['k']}" for other in run["alternatives"])
    return f"Other answers: {listed(others)}. The report compares them."


def accord(index: float) -> str:
    words = ((0.9, "almost fully"), (0.65, "largely"), (0.3, "in part"), (-1, "little"))
    return next(word for least, word in words if index >= least)


def joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
