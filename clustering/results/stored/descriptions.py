"""The tables that describe one model's clusters: the profile, typical rows, the map and so on."""

from itertools import chain

from clustering.results.descriptions.importance import importance_table
from clustering.results.descriptions.moves import moves_table
from clustering.results.descriptions.profiles import map_table, profile_tables
from clustering.results.output.folder import Draft
from clustering.results.stored.fitted import FittedModel
from clustering.results.stored.labels import Labelled
from clustering.results.stored.tables import write_table, write_tables

# The profile's columns that repeat. To seek repeats in the others would only cost time.
_REPEATING = ["cluster", "name", "rows", "feature", "weight", "separation"]
_REPEATING += [f"overall_{figure}" for figure in ("mean", "std", "q25", "median", "q75")]


def write_descriptions(
    draft: Draft, model: FittedModel, labelled: Labelled, predecessor: FittedModel | None
) -> None:
    name, summary = model.name, labelled.summaries[model.name]
    profile = profile_tables(model, summary)
    first = next(profile)
    write_tables(
        draft.file(name, "profile.parquet"),
        chain([first], profile),
        use_dictionary=_REPEATING,
        write_statistics=["cluster"],
    )
    importance = importance_table(model.decoder, first, len(model.ids))
    write_table(draft.file(name, "importance.parquet"), importance)
    write_table(draft.file(name, "typical.parquet"), summary.typical.table(model))
    write_table(draft.file(name, "map.parquet"), map_table(model, summary))
    if predecessor and name in labelled.moves:
        moves = moves_table(labelled.moves[name], predecessor, model)
        write_table(draft.file(name, "moves.parquet"), moves)
