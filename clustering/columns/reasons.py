"""The roles that a column can have, and the reasons for them."""

from enum import Enum, StrEnum, unique


class Role(StrEnum):
    FEATURE = "feature"
    CATEGORY = "category"
    WEIGHT = "weight"
    LABEL = "label"
    SKIPPED = "skipped"


_NAME_IT = "If it is a measurement, name it in --features."


@unique
class Reason(Enum):
    """Each has its `words`, with {} for details. One that may surprise has a `remedy` too."""

    def __init__(self, words: str, remedy: str = "") -> None:
        self.words, self.remedy = words, remedy

    # The job says so.
    NAMED = "named in --{}"
    TRAINED = "the model reads it"
    NOT_NAMED = "not among the features"
    EXCLUDED = "excluded"
    DESCRIBED = "only described"
    NAMES = "names the clusters"
    KEPT = "copied to the labels"
    WEIGHT = "the row weights"
    LABEL = "the known classes"

    # Its type, name or place says so.
    TYPE = "holds {}"
    CONVERTED = "holds {}, read as {}"
    ID = "an id"
    FRACTIONAL_ID = "is named like an id", "If it is none, name it in --features."
    PARTITION = "a partition column"
    INDEX = "a pandas index"
    NESTED_NUMBERS = "holds {}", "Store each of its numbers in a column of its own."
    RAGGED_LISTS = "holds ragged lists, as at {}", "To use it, make the lists equally long."
    LONG_LISTS = "holds lists of {:,} numbers", "To use it, shorten them to {1:,} at most."

    # Its text says so.
    AMOUNTS = 'holds {} as text: "{}" is {:.15g}'
    LISTS = "holds lists of numbers as text"
    FREE_TEXT = "holds text that seldom repeats"
    CODES = "holds codes"
    PADDED_CODES = "holds codes with leading zeros"
    LISTS_OF_CODES = "holds lists of codes"
    ADDRESSES = "holds IP addresses or phone numbers"
    FEW_CODES = "holds text with few different values, taken for codes"
    FEW_AMOUNTS = (
        FEW_CODES,
        "Store it as numbers, or name it in --features to use it as a category.",
    )
    EVEN_DIGITS = "holds text of {} digits each, taken for codes", _NAME_IT
    TEXT_KEYS = (
        "holds whole numbers as text that never repeat, taken for keys",
        "If it is a measurement, store it as numbers.",
    )
    TICKS = (
        'holds values such as "{}", which may be ticked boxes or decimals',
        'If they are decimals, give --decimal ",".',
    )
    DECIMAL_IN_DOUBT = (
        'holds numbers such as "{}", which may have decimals or thousands',
        'Give the decimal mark, with --decimal "." or --decimal ",".',
    )
    TIME_IN_DOUBT = (
        'holds values such as "{}", which may be durations or times of day',
        "To read it as seconds, name it in --features.",
    )
    DAY_IN_DOUBT = (
        'holds dates such as "{}", which may have the day or the month first',
        "Write them as 2026-01-31, or keep them as text with {categorical}.",
    )
    UNKNOWN_DATES = (
        'holds text such as "{:.40}", which is no known form of date',
        "If these are dates, write them as 2026-01-31.",
    )
    MIXED_AMOUNTS = (
        'holds {} as text, but also "{:.40}"',
        "Write every value alike or, if that one means missing, add it to --missing-values.",
    )
    MIXED_LISTS = (
        'holds lists as text, but also "{:.40}"',
        "Write every list in full, with numbers only.",
    )
    UNREADABLE = (
        'holds text such as "{:.40}", which cannot be read as numbers',
        "Write each value as a number in one unit, or as a list such as [1.5, 2].",
    )

    # All its rows say so.
    EMPTY = "has no values"
    SPARSE = "is {:.1%} missing", "To use it, name it in --features."
    CONSTANT = "is constant"
    ROW_NUMBER = "a row number"
    NUMBERED_CODES = "holds codes, not amounts", _NAME_IT
    EARLIER_CLUSTERS = "holds the clusters of an earlier run", _NAME_IT
    PERHAPS_DATES = (
        "may hold dates, such as {:.0f}",
        "If so, write them as dates, or add {exclude}.",
    )
    PERHAPS_CODES = "may hold codes, not amounts", "If so, add {exclude}."


IDS = (Reason.ID, Reason.FRACTIONAL_ID)
