"""``rename=``: the words that tables, summaries and plots print for columns and labels.

Names are replaced in the fields that text is made from, so no other word of a sentence can change.
The words are returned as they are, and escaped by whatever writes them out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from pandas_attrib.study.formulas.labels import Part
from pandas_attrib.study.outcomes import Doses
from pandas_attrib.study.records import Record, Source

Rename = Mapping[Any, str] | None
AnyRecord = TypeVar("AnyRecord", bound=Record)


class Names:
    """A checked ``rename=``. Whatever it does not mention keeps its name."""

    def __init__(self, rename: Rename = None) -> None:
        rename = {} if rename is None else rename
        if not isinstance(rename, Mapping):
            raise TypeError(
                "rename must map column names or labels to the words to print, as in "
                f'{{"bmi": "Body mass index"}}; got a {type(rename).__name__}.'
            )
        for name, words in rename.items():
            if not isinstance(words, str) or not words.strip():
                raise ValueError(f"rename must give text to print for {name!r}; got {words!r}.")
        self._words = {str(name): words for name, words in rename.items()}

    def __call__(self, name: str) -> str:
        """The words for a column or a whole label."""
        return self._words.get(name, name)

    def __contains__(self, name: object) -> bool:
        return name in self._words

    def value(self, column: str, value: str) -> str | None:
        """The words for one value of a column, as "sex[M]" or "sex = M", if it has any."""
        return self._words.get(f"{column}[{value}]") or self._words.get(f"{column} = {value}")

    def label(self, name: str, parts: Sequence[Part]) -> str:
        """The words for `name`, a product of `parts`: its own, or else those of its parts."""
        words = [self._part(part) for part in parts]
        if name in self or words == [part.name for part in parts]:
            return self(name)
        return " \N{MULTIPLICATION SIGN} ".join(words)

    def term(self, factors: Sequence[str]) -> str:
        """The words for a term of a formula, such as ("dose", "age")."""
        return self.label(":".join(factors), [Part(factor) for factor in factors])

    def source(self, source: Source) -> Source:
        """`source` with every name in its words. It is for printing, not for comparing studies."""
        fields = ("outcome", "treatment", "sets", "entry", "time", "status")
        named = {field: getattr(source, field) for field in fields}
        changes: dict[str, Any] = {field: self(x) for field, x in named.items() if x in self}
        if source.sets and source.sets not in self:
            # Of several columns that define the sets, every stored format holds only the sum.
            changes["sets"] = " + ".join(map(self, source.sets.split(" + ")))
        # Words for a whole label, such as "arm = B", stand for the value too.
        for field, value_field in _VALUES.items():
            value = getattr(source, value_field)
            words = self.value(named[field], value)
            if words is not None:
                changes |= {field: words, value_field: None}
        terms = [self.term(term) for term in source.terms]
        if terms != [":".join(term) for term in source.terms]:
            changes["covariates"] = " + ".join(terms)
        renamed = replace(source, **changes)
        if source.outcome in self or not changes.keys() & {"entry", "time", "status"}:
            return renamed
        arguments = filter(None, [renamed.entry, renamed.time, renamed.describe_event()])
        return replace(renamed, outcome=f"Surv({', '.join(arguments)})")

    def record(self, record: AnyRecord) -> AnyRecord:
        """`record` with its `Source` renamed. The arrays are shared."""
        changes: dict[str, Any] = {}
        for field, value in record.stored_fields().items():
            if isinstance(value, Source):
                changes[field] = self.source(value)
            elif isinstance(value, Record):
                changes[field] = self.record(value)
        if isinstance(record, Doses):
            changes["dose_label"] = self(record.dose_label)
        return replace(record, **changes)  # type: ignore[type-var]

    def _part(self, part: Part) -> str:
        words = self.value(part.factor, str(part.level)) if part.kind == "level" else None
        if words or part.name in self or part.factor not in self:
            return words or self(part.name)
        if part.kind == "level":
            return f"{self(part.factor)}: {part.level}"
        return part._replace(factor=self(part.factor)).name


# The fields of a `Source` that name a column, and those that hold its value that is read as 1.
_VALUES = {"outcome": "event_value", "treatment": "treated_value", "status": "status_value"}
