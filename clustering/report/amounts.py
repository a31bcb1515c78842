"""Which columns are amounts, whose total is worth sharing out: revenue is one, and age is not."""

import re

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_ADDS_UP = re.compile(
    r"(amount|charge|claim|click|cost|deposit|order|payment|profit|purchase|revenue|sale|session"
    r"|transaction|unit|visit)s?|spen(d|t|ding)|amt|balance|clv|frequency|gmv|ltv|monetary|qty"
    r"|quantity|sum|total|turnover|volume"
)
_DOES_NOT = re.compile(
    r"(age|day|month|rate|rating|ratio|score|share|week|year)s?|average|avg|index|lat(itude)?"
    r"|lon(gitude)?|max|mean|median|min|nps|pct|per|percent(age)?|rank|recency|since|tenure"
)


def is_amount(name: str, described: bool) -> bool:
    """Judge a column of numbers by its `name`, since days and dollars look alike in the data.

    One that the job asked to have `described` is an amount unless its name says otherwise.
    """
    for word in map(str.lower, _WORD.findall(name)):  # the first that says either, as in avg_spend
        if _DOES_NOT.fullmatch(word) or _ADDS_UP.fullmatch(word):
            return bool(_ADDS_UP.fullmatch(word))
    return described
