"""The command `export`: writes a fitted model as one SELECT."""

import logging
from pathlib import Path

from clustering.errors import InputError, listed
from clustering.results.descriptions.given_names import with_given_names
from clustering.results.output.names import names_for
from clustering.results.sql.dialects import dialect_called
from clustering.results.sql.query import labelling_query
from clustering.results.stored.fitted import read_models
from clustering.storage import address

log = logging.getLogger(__name__)


def export_sql(fitted: Path, model: str | None, sql: str, source: str) -> str:
    """Return the query that labels the table `source`, with the names that were given so far."""
    dialect, models = dialect_called(sql), read_models(fitted)
    if model not in models and (model or len(models) > 1):
        raise InputError(
            f"{address(fitted)}: this run has the models {listed(models)}. Name one in --model."
        )
    named = with_given_names(models[model or next(iter(models))], names_for(fitted))
    return labelling_query(named, dialect, source, log.warning)
