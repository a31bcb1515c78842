"""Converts a kept column to another type without changing a key."""

import pyarrow as pa
import pyarrow.compute as pc

_EXACT_BELOW = 2.0**53  # a larger float stands for several whole numbers


def cast_exactly(values: pa.Array, kind: pa.DataType) -> pa.Array:
    """Cast `values` to `kind`. Raise ArrowInvalid if one would lose digits, or get an exponent."""
    if not (pa.types.is_floating(values.type) and kind == pa.string()):
        return values.cast(kind)
    # pandas makes floats of whole-number ids that have gaps, and Arrow writes those as 4.0012e+11.
    wide = values.cast(pa.float64())
    whole = pc.and_(pc.equal(wide, pc.floor(wide)), pc.less(pc.abs(wide), _EXACT_BELOW))
    digits = pc.if_else(whole, wide, 0).cast(pa.int64()).cast(kind)
    texts = pc.if_else(whole, digits, values.cast(kind))
    if len(odd := texts.filter(pc.match_substring_regex(texts, "[a-z]"))):
        raise pa.ArrowInvalid(f"the float {odd[0]} has no exact spelling in digits")
    return texts
