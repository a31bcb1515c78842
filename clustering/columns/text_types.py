"""Gives the cells of a text file or a sheet the types that a Parquet file would have."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clustering.columns.decimal_mark import Convention, Vote, vote
from clustering.columns.names import missing_in, named_as_code, named_as_id
from clustering.columns.reasons import Reason
from clustering.errors import InputError, listed
from clustering.inputs.kinds import CELL_FORMAT, TEXT, describe, folded
from clustering.inputs.parquet import Part
from clustering.inputs.text import numerals
from clustering.inputs.text.cells import Text

# In the metadata of a converted column:
CODE = b"clustering.code"  # its values show that it is an id
DECIMAL = b"clustering.decimal"  # the file's decimal mark, which is empty if it is in doubt
_ONLY_WORDS = b"clustering.only_words"  # it is null, but its cells were not all empty

_BOOLEANS = pa.array(["true", "false"])
_DECIDING_CELLS = 1000


@dataclass(frozen=True)
class TextTypes:
    """What a job says about the columns of its text files. The collections hold folded names."""

    decimal: str | None = None
    missing: Sequence[str] = ()
    features: Collection[str] = ()  # that are wanted as numbers
    numbers: Collection[str] = ()  # that can only hold numbers
    keep: Collection[str] = ()
    interpreted: Collection[str] = ()  # used for their values, so their spelling does not count
    texts: Collection[str] = ()  # that are text elsewhere, so keys and NA are text here too
    votes: dict[str, Vote] = field(default_factory=dict)  # of the files so far

    def parser(self, text: Text, notes: list[str]) -> "TableParser":
        """Decide from a file's head which of its numbers are text, and what its decimal mark is."""
        dialect, formats = text.dialect, text.formats
        amounts = dialect.amounts
        texts = [
            name
            for name, cells in amounts.items()
            if folded(name) not in self.numbers and numerals.are_addresses(cells)
        ]
        texts += [name for name, own in (formats or {}).items() if own == TEXT]
        given = self.decimal or (None if formats is None else ".")  # as a sheet's numbers have it
        others = {name: cells for name, cells in amounts.items() if name not in texts}
        texts += self._ticked(others, dialect.separator, given, notes)
        voters = [_digits(cells) for name, cells in amounts.items() if name not in texts]
        found = Vote(given) if given else vote(voters, Convention.of_file(dialect.separator))
        if found.in_doubt:
            raise _in_doubt(text.name, found)
        self.votes[text.name] = found
        parsers = {}
        for name in dialect.names:
            own, key = folded(name), self._is_key(name)
            code = named_as_id(name) or named_as_code(name) or name == dialect.index
            parsers[name] = _CellParser(
                found.mark,
                missing_in(name, self.missing),
                wanted=own in self.features,
                verbatim=(code or own in self.keep) and own not in self.features,
                key=key,
                has_levels=own in self.texts,
                type=pa.string() if name in texts or (key and own in self.texts) else pa.null(),
            )
        return TableParser(text, found.mark, parsers)

    def revised(self, parts: Iterable[Part]) -> "TextTypes | None":
        """Return the types with which to convert again, if some `parts` lost what others keep.

        That is a key which became floats, or a level such as NA which became null.
        """
        texts: set[str] = set()
        lost: set[str] = set()
        for part in {(id(part.schema), part.name in self.votes): part for part in parts}.values():
            texts |= {folded(own.name) for own in part.schema if describe(own.type) == TEXT}
            for own in part.schema if part.name in self.votes else ():
                respelled = own.type == pa.float64() and self._is_key(own.name)
                if respelled or _ONLY_WORDS in (own.metadata or ()):
                    lost.add(folded(own.name))
        return replace(self, texts={*self.texts, *texts & lost}) if texts & lost else None

    def check_agreement(self) -> None:
        """Raise InputError if a file's assumed decimal mark differs from what other files show."""
        if any(found.mark == "," for found in self.votes.values()):
            for name, found in sorted(self.votes.items()):
                if found.example:
                    raise _in_doubt(name, found)

    def _is_key(self, name: str) -> bool:
        """Tell whether a column is only copied to the labels, so that its spelling must stay."""
        own = folded(name)
        copied = own in self.keep or named_as_id(name, fractional=True)
        return copied and own not in self.features and own not in self.interpreted

    def _ticked(
        self, columns: Mapping[str, list[str]], separator: str, given: str | None, notes: list[str]
    ) -> list[str]:
        """Return the columns of values such as 1,3, unless something says those are decimals."""
        ticks = [name for name, cells in columns.items() if numerals.are_ticks(set(cells))]
        if not ticks or any(folded(name) in self.numbers for name in ticks):
            return []
        others = (_digits(cells) for name, cells in columns.items() if name not in ticks)
        shown = {given} if given else {numerals.marks(cell) for cells in others for cell in cells}
        if "," in shown:
            return []
        if separator == "," or "." in shown:
            return ticks
        notes.append(
            f"took the commas in {listed(ticks, 3)} for decimal marks; if they part ticked boxes, "
            'give --decimal "."'
        )
        return []


def _digits(cells: list[str]) -> list[str]:
    """Return a column's cells without brackets and signs if they are plain numbers, else none."""
    digits = [numerals.bare(cell) for cell in cells if not numerals.is_missing(cell)]
    plain = [bool(numerals.marks(own)) for own in digits[:200]]
    return digits if sum(plain) > 0.9 * len(plain) else []


def _in_doubt(file: str, found: Vote) -> InputError:
    return InputError(
        f'{file}: "{found.example}" may have decimals or thousands, and no other value in the file '
        f"tells which. {Reason.DECIMAL_IN_DOUBT.remedy}"
    )


@dataclass(frozen=True)
class TableParser:
    """Parses the cells of one file, stretch by stretch."""

    text: Text
    decimal: str | None
    parsers: Mapping[str, "_CellParser"]

    def parse(self, cells: pa.Table, first_row: int) -> pa.Table:
        fields, columns, formats = [], [], self.text.formats
        for (name, parser), own in zip(self.parsers.items(), cells.columns, strict=True):
            columns.append(values := parser.parse(own, first_row))
            metadata = {}
            if values.type == pa.string() or parser.misfit:
                self.text.check_quotes(own)
            if values.type == pa.null():
                metadata = {_ONLY_WORDS: ""} if parser.only_words else {}
            elif parser.padded or (name == self.text.dialect.index and values.type != pa.float64()):
                metadata[CODE] = ""
            if formats is None and values.type == pa.string():
                metadata[DECIMAL] = self.decimal or ""
            elif formats and name in formats and values.type == pa.float64():
                metadata[CELL_FORMAT] = formats[name]
            fields.append(pa.field(name, values.type, metadata=metadata))
        return pa.table(columns, schema=pa.schema(fields))

    def finish(self, notes: list[str]) -> dict[str, Callable[[], str]]:
        """Add to the `notes`, and return why each column that has a misfit cannot be used."""
        if bracketed := [name for name, parser in self.parsers.items() if parser.bracketed]:
            notes.append(f"read numbers in brackets as negative, in {listed(bracketed)}")
        return {
            name: partial(self.text.explain_misfit, name, *parser.misfit)
            for name, parser in self.parsers.items()
            if parser.misfit
        }


@dataclass
class _CellParser:
    """Parses one column, whose first values decide whether it holds numbers, booleans or text.

    Numbers with a unit stay text here, and `text_meaning` finds them as it does in Parquet.
    """

    decimal: str | None
    missing: Sequence[str]
    wanted: bool  # as a feature, so it is never taken for a code
    verbatim: bool  # as an id is: a later word turns it into text, and is no misfit
    key: bool  # it also turns into text where a float would respell it
    has_levels: bool  # so a word such as NA is a value
    type: pa.DataType  # null until it is decided

    padded: bool = False  # it has leading zeros
    only_words: bool = False  # a stretch had nothing but words for missing, such as NA
    bracketed: bool = False  # it has a negative number as accounts write them
    misfit: tuple[int, str] | None = None  # the first word among numbers, after its row

    def __post_init__(self) -> None:
        # These prepare cells for Arrow's cast, which is far quicker than `_checked`. Each is slower
        # than the last and reads more. One that has failed is not tried again.
        self._shortcuts: list[Callable[[pa.ChunkedArray], pa.ChunkedArray]] = []
        if self.decimal == ".":
            self._shortcuts = [self._present] if self.missing else [lambda own: own, self._present]
        elif self.decimal == ",":
            self._shortcuts = [self._with_points]

    def parse(self, cells: pa.ChunkedArray, first_row: int) -> pa.ChunkedArray:
        if self.type == pa.null() or (self.verbatim and self.type != pa.string()):
            self._decide(self._present(cells).drop_null())
        if self.type == pa.null() and not self.has_levels:
            self.only_words |= cells.null_count < len(cells)
            return pa.chunked_array([pa.nulls(len(cells))])
        if self.type in (pa.string(), pa.null()):
            trimmed = _trimmed(cells)
            return pc.if_else(pc.equal(trimmed, ""), None, trimmed)
        while self._shortcuts and self.type == pa.float64():
            with suppress(pa.ArrowInvalid):
                return self._shortcuts[0](cells).cast(self.type)
            del self._shortcuts[0]
        return self._checked(self._present(cells), first_row)

    def _decide(self, values: pa.ChunkedArray) -> None:
        if not len(values):
            return
        if not self.verbatim:
            values = values.take(np.arange(0, len(values), 1 + len(values) // _DECIDING_CELLS))

        share = partial(numerals.share, values)
        if self.verbatim and self.type != pa.float64() and share(numerals.WHOLE) == 1:
            self.type = pa.int64()
            return
        pattern = numerals.amount if self.wanted else numerals.number
        numbers = share("|".join(map(pattern, (self.decimal,) if self.verbatim else ".,")))
        self.padded = not self.wanted and share(numerals.PADDED) > 0 and share(r"^[0-9]+$") == 1
        lossy = self.verbatim and (
            numbers < 1
            or share("^(0[0-9]|[0-9]{16,}$|[0-9]+[eE][0-9]+$)") > 0
            or (self.key and not numerals.survive_as_floats(values, self.decimal))
        )
        if numbers >= 0.5 and not (self.padded or lossy):
            self.type = pa.float64()
        elif not self.verbatim and pc.all(pc.is_in(pc.utf8_lower(values), _BOOLEANS)).as_py():
            self.type = pa.bool_()
        else:
            self.type = pa.string()

    def _present(self, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        return numerals.without_missing(_trimmed(cells), self.missing)

    def _with_points(self, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        """Make commas points. A point that was there fails the cast, for `_checked` to judge."""
        return pc.replace_substring(pc.replace_substring(self._present(cells), ".", "_"), ",", ".")

    def _checked(self, cells: pa.ChunkedArray, first_row: int) -> pa.ChunkedArray:
        if self.type == pa.bool_():
            fits = pc.is_in(pc.utf8_lower(cells), _BOOLEANS)
            values = pc.if_else(fits, cells, None).cast(self.type)
        elif self.type == pa.int64():  # `_decide` has seen every cell
            values = cells.cast(self.type)
        else:
            values = numerals.parse(cells, self.decimal)
            self.bracketed |= bool(pc.any(pc.starts_with(cells, "(")).as_py())
        if not self.misfit and (index := numerals.first_misfit(cells, values)) is not None:
            self.misfit = first_row + index, cells[index].as_py()
        return values


def _trimmed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Remove outer spaces, and the quotes that Arrow leaves on a cell that follows a space."""
    trimmed = pc.utf8_trim_whitespace(cells)
    if pc.any(pc.starts_with(cells, ' "')).as_py():
        return pc.replace_substring_regex(trimmed, r'^"(.*)"$', r"\1")
    return trimmed
