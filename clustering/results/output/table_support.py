"""Which places and Delta tables a day can be committed to, so that others are refused at once."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from clustering.errors import InputError
from clustering.storage import is_url

if TYPE_CHECKING:
    from deltalake import DeltaTable

# deltalake makes a URL of a path, and then looks for the files in another place.
_MISREAD_LOCALLY = re.compile(r"%[0-9a-fA-F]{2}|[\x00-\x1f\x7f\\]")
_MISREAD_ON_S3 = re.compile(r"%[0-9a-fA-F]{2}|[\x00-\x1f\x7f#?]|//|/\.\.?(?=/|$)| $")

# Those that ask nothing of a writer of plain files, unless a property below puts them to use.
_WRITER_FEATURES = {
    *("appendOnly", "changeDataFeed", "checkConstraints", "columnMapping", "deletionVectors"),
    *("domainMetadata", "generatedColumns", "inCommitTimestamp", "invariants", "timestampNtz"),
    *("v2Checkpoint", "vacuumProtocolCheck", "variantType", "variantType-preview"),
}
_TABLE_PROPERTIES = ("delta.appendOnly", "delta.columnMapping.mode", "delta.constraints.")
_COLUMN_PROPERTIES = ("delta.invariants", "delta.generationExpression")


def check_address(path: Path) -> None:
    """Raise InputError unless a Delta table can lie at `path`."""
    if not is_url(str(path)):
        misread = _MISREAD_LOCALLY.search(path.resolve().as_posix())
    elif str(path).startswith(("s3://", "s3a://")):
        misread = _MISREAD_ON_S3.search(str(path).partition("://")[2])
    else:
        raise InputError("a table must be local or on S3. Name another --table.")
    if misread:
        raise InputError(
            f"Delta cannot find a table whose path holds {misread[0]!r}. Name another --table."
        )


def check_features(table: "DeltaTable") -> None:
    """Raise InputError if the table has been given a feature that a day's commit would break."""
    protocol, configuration = table.protocol(), table.metadata().configuration
    # Version 6 of the protocol lists no features, and stands for this one.
    features = ["identityColumns"] if protocol.min_writer_version == 6 else protocol.writer_features
    obstacles = [f"the feature {name}" for name in features or () if name not in _WRITER_FEATURES]
    obstacles += [
        f"the property {key}"
        for key, value in configuration.items()
        if key.startswith(_TABLE_PROPERTIES) and value not in ("false", "none")
    ]
    obstacles += [
        f'{key} on the column "{field.name}"'
        for field in table.schema().fields
        for key in field.metadata
        if key in _COLUMN_PROPERTIES
    ]
    if obstacles:
        raise InputError(
            f"a day cannot be replaced in a table with {obstacles[0]}. Remove it, or name another "
            "--table."
        )
