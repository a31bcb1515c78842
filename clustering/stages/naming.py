"""A step of the stage `publish`: decides what each cluster is called."""

from collections.abc import Callable
from dataclasses import replace

from clustering.errors import listed
from clustering.job import Job
from clustering.results.descriptions.continuity import predecessor_of
from clustering.results.descriptions.facts import Facts
from clustering.results.descriptions.given_names import continuing, names_in_use, with_given_names
from clustering.results.descriptions.kept_names import (
    named_here,
    outgrown,
    untouched,
    with_kept_names,
)
from clustering.results.descriptions.names import name_clusters
from clustering.results.output.folder import Draft
from clustering.results.stored.fitted import FittedModel
from clustering.results.stored.labels import Labelled
from clustering.stages.context import AnyJob, RunContext, Start
from clustering.storage import address


def named_models(
    run: RunContext[AnyJob], models: list[FittedModel], labelled: Labelled, facts: Facts
) -> list[FittedModel]:
    """Name the clusters. A given name comes first, then a kept one, then a generated one."""
    start, warn = run.start, run.space.warn
    # Scoring keeps the names of training, so that a segment is called the same every night.
    models = [m if m.names else _named_anew(m, labelled, facts, warn) for m in models]
    if start.carries:
        models = [_named_as_before(model, labelled, run) for model in models]
    if isinstance(start.job, Job):
        models = continuing(models, start.previous)
    models = [with_given_names(model, start.names) for model in models]
    _warn_of_lost_names(models, start, run.draft, warn)
    return models


def _named_anew(
    model: FittedModel, labelled: Labelled, facts: Facts, warn: Callable[[str], None]
) -> FittedModel:
    summary = labelled.summaries[model.name]
    words = summary.texts.names(len(model.ids))
    if model.names_from and len(model.ids) > 1 and not any(words):
        warn(
            f'No word in "{model.names_from}" sets a cluster of {model.name} apart, so none '
            "is named by it. --names-from needs texts with spaces between their words, and "
            "several in each cluster."
        )
    return replace(model, names=name_clusters(model, summary.profile, facts, words))


def _named_as_before(
    model: FittedModel, labelled: Labelled, run: RunContext[AnyJob]
) -> FittedModel:
    """Keep every name of a model that was fitted on, or those that a revision has not touched."""
    earlier = predecessor_of(model.name, run.start.previous)
    assert earlier
    if run.revision:
        return with_kept_names(model, earlier, untouched(labelled.moves[model.name]))
    kept = with_kept_names(model, earlier, {c: c for c in range(len(model.ids))})
    if moved := outgrown(kept):
        which = (f'{model.ids[c]} ("{earlier.names[c]}")' for c in moved)
        run.space.warn(
            f"{model.name}: these clusters have moved so far that their names may no longer fit: "
            f"{listed(which, 4)}. See their profiles, and rename them with `clustering name`."
        )
    return named_here(kept, moved)


def _warn_of_lost_names(
    models: list[FittedModel], start: Start, draft: Draft, warn: Callable[[str], None]
) -> None:
    kept = set(names_in_use(models))
    if lost := [f'"{name}"' for name in start.names_in_use if name not in kept]:
        remedy = "Where one still fits, give it again with `clustering name`."
        if start.origin != (latest := address(draft.latest)):
            remedy = f"To carry on that run's ids and names, use --previous {latest}"
        warn(f"No segment carries on these names of the latest run: {listed(lost, 6)}. {remedy}")
