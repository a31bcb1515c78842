"""Which columns are amounts, whose total is worth sharing out: revenue is one, and age is not."""

import re

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_ADDS_UP = re.compile(
    r"(amount|charge|claim|click|cost|deposit|order|payment|profit|purchase|revenue|sale|session"
    r"|transaction|unit|visit)s?|spen(d|t|ding)|amt|balance|clv|frequency|gmv|ltv|monetary|qty"
    r"|quantity|sum|total|turnover|volume"
)
# These rule an amount out wherever they stand, as in click_rate.
_MEASURE = re.compile(
    r"(rate|rating|ratio|score|share)s?|average|avg|index|max|mean|median|nps|pct|percent(age)?"
    r"|rank"
)
# These may also say over what time an amount was added up, as in orders_per_year.
_DOES_NOT = re.compile(
    r"(age|day|month|week|year)s?|lat(itude)?|lon(gitude)?|min|per|recency|since|tenure"
)


def is_amount(name: str, described: bool) -> bool:
    """Judge a column of numbers by its `name`, since days and dollars look alike in the data.

    One that the job asked to have `described` is an amount unless its name says otherwise.
    """
    words = [word.lower() for word in _WORD.findall(name)]
    if any(map(_MEASURE.fullmatch, words)):
        return False
    for word in words:  # the first that says either, as in days_since_order
        if _DOES_NOT.fullmatch(word) or _ADDS_UP.fullmatch(word):
            return bool(_ADDS_UP.fullmatch(word))
    return described
