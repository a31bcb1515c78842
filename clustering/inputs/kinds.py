"""What a column's type and name say about it."""

import re
import unicodedata
from collections.abc import Mapping

import pyarrow as pa

NUMBERS, LISTS, FLAGS, NOTHING = "numbers", "lists of numbers", "true or false", "only nulls"
TEXT, DATES, DURATIONS, VECTORS = "text", "dates or times", "durations", "Spark ML's vectors"
# In the metadata of a text file's columns:
CODE = b"clustering.code"  # its values show that it is an id
DECIMAL = b"clustering.decimal"  # the file's decimal mark, which is empty if it is in doubt

_OWNERS = "account|client|cust|customer|item|member|order|patient|product|row|session|store|user"
_KEYED = "(date|geography|nation|part|region|supp|supplier|vendor)"
_COPY = r"([_ .-]?\d+|[_.][xy]|_left|_right)?"  # as joins mark a name that both tables have
_ID = re.compile(
    rf"(?i:((^|[_ .-])(id|uuid|guid)|({_OWNERS})(id|key)|{_KEYED}key){_COPY}$"
    r"|^id[_ ]|^(index|rownames?|unnamed: 0(\.\d+)?)$)"
    rf"|[a-z](Id|ID){_COPY}$"
)
_SERIAL = re.compile(
    rf"(?i:[_ .-]((key|sk|pk|fk){_COPY}|no|nr|number|code)$)|[a-z](Key{_COPY}|No|Nr|Number|Code)$"
)
_CODE = re.compile(
    r"(?i)(^|[_ .-])(zip|plz|postal|phone|tel|fax|sku|ean|upc|isbn|ssn|ids|version)$|code$"
    rf"|^({_OWNERS})$"
)
_VECTOR_FIELDS = ["type", "size", "indices", "values"]
_LIST_TYPES = (
    *(pa.ListType, pa.LargeListType, pa.FixedSizeListType),
    *(pa.ListViewType, pa.LargeListViewType),
)


def describe(kind: pa.DataType) -> str:
    is_a = pa.types
    if is_a.is_dictionary(kind):
        return describe(kind.value_type)
    if isinstance(kind, pa.FixedShapeTensorType):
        return describe(kind.storage_type)
    if is_a.is_integer(kind) or is_a.is_floating(kind) or is_a.is_decimal(kind):
        return NUMBERS
    if is_a.is_boolean(kind):
        return FLAGS
    if is_a.is_null(kind):
        return NOTHING
    if is_a.is_string(kind) or is_a.is_large_string(kind) or is_a.is_string_view(kind):
        return TEXT
    if is_a.is_temporal(kind):
        return DURATIONS if is_a.is_duration(kind) else "times" if is_a.is_time(kind) else DATES
    if isinstance(kind, _LIST_TYPES) and not is_a.is_map(kind):
        return f"lists of {describe(kind.value_type)}"
    if is_a.is_struct(kind) and kind.names == _VECTOR_FIELDS:
        return VECTORS
    return "nested values" if is_a.is_nested(kind) else f"{kind} values"


def retyped(kind: pa.DataType, changes: Mapping[pa.DataType, pa.DataType]) -> pa.DataType:
    """Return `kind` with each type in `changes` replaced, also within lists, structs and maps."""
    is_a = pa.types
    before = [kind.field(i) for i in range(kind.num_fields)]
    fields = [field.with_type(retyped(field.type, changes)) for field in before]
    if fields == before or is_a.is_list_view(kind) or is_a.is_large_list_view(kind):
        return next((new for old, new in changes.items() if old == kind), kind)
    if is_a.is_struct(kind):
        return pa.struct(fields)
    if is_a.is_map(kind):
        return pa.map_(*fields[0].type)
    if is_a.is_fixed_size_list(kind):
        return pa.list_(fields[0], kind.list_size)
    return pa.list_(fields[0]) if is_a.is_list(kind) else pa.large_list(fields[0])


def named_as_id(name: str, fractional: bool = False) -> bool:
    """Tell whether a name is an id's: order_number is, and a `fractional` mach_number is not."""
    name = name.strip()
    return bool(_ID.search(name) or (_SERIAL.search(name) and not fractional))


def named_as_code(name: str) -> bool:
    """Tell whether a name, such as zip, says that digits stored as text are a code."""
    return bool(_CODE.search(name.strip()))


def folded(name: str) -> str:
    """Return a name without its letter case and outer spaces."""
    return unicodedata.normalize("NFC", name).strip().casefold()
