"""What each column of a design matrix is: its term, the frame's columns behind it, its level."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import patsy

# A "truth" indicates True, a "level" any other category, and a "basis" is one column of a spline.
Kind = Literal["number", "truth", "level", "contrast", "basis"]


class Part(NamedTuple):
    """What one factor contributes to a column. An interaction is the product of its parts."""

    # The factor as shown: "dose" for ``C(dose, Treatment("low"))``, or "np.log(age)".
    factor: str
    # The frame's columns that it is computed from.
    columns: tuple[str, ...] = ()
    kind: Kind = "number"
    # The category that it indicates, patsy's suffix for a contrast, or a basis function's number.
    level: str | None = None
    # If it indicates a category, the one for which none of the factor's columns does.
    reference: str | None = None

    @property
    def name(self) -> str:
        if self.kind in ("level", "basis"):
            return f"{self.factor}[{self.level}]"
        return f"{self.factor}{self.level}" if self.kind == "contrast" else self.factor


class Label(NamedTuple):
    """One column of a design matrix. It is stored as a tuple, so new fields go last."""

    column: int
    # As in a table of coefficients: "dose[high]", or "dose[high]:age".
    name: str
    # The factors of the term that it belongs to, such as ("dose", "age").
    term: tuple[str, ...]
    # If it indicates one category of its term, the category that it is compared with.
    reference: str | None = None
    parts: tuple[Part, ...] = ()

    @classmethod
    def restored(cls, stored: tuple[Any, ...]) -> "Label":
        label = cls(*stored)
        parts = tuple(Part(*part) for part in label.parts)
        return label._replace(parts=parts or _parts_of_old(label))

    @property
    def kind(self) -> Kind | Literal["interaction"]:
        if len(self.term) > 1:
            return "interaction"
        return self.parts[0].kind if self.parts else "number"

    @property
    def reference_name(self) -> str:
        """The name of the reference category, such as "dose[none]"."""
        return self.parts[0]._replace(kind="level", level=self.reference).name


def labels_of(design: patsy.DesignInfo, term: patsy.Term, factors: list[Part]) -> list[Label]:
    """The columns of one term. `factors` has the name and source of each of its factors."""
    title = tuple(part.factor for part in factors)
    columns = range(len(design.column_names))[design.term_slices[term]]
    if not columns:
        # A single category is the intercept over again.
        return [Label(0, ":".join(title), title, None, tuple(factors))]
    by_factor = dict(zip(term.factors, factors, strict=True))
    products: list[tuple[Part, ...]] = []
    for subterm in design.term_codings[term]:
        choices = [
            _parts(by_factor[x], design.factor_infos[x], subterm.contrast_matrices.get(x))
            for x in subterm.factors
        ]
        # In patsy's order, the first factor varies fastest.
        products += [parts[::-1] for parts in itertools.product(*reversed(choices))]
    reference = products[0][0].reference if len(title) == 1 else None
    return [
        Label(column, ":".join(part.name for part in parts), title, reference, parts)
        for column, parts in zip(columns, products, strict=True)
    ]


def _parts(
    factor: Part, info: patsy.FactorInfo, contrast: patsy.ContrastMatrix | None
) -> Iterator[Part]:
    """A part for each column that codes the factor."""
    if contrast is None and info.num_columns == 1:
        yield factor
    elif contrast is None:
        yield from (factor._replace(kind="basis", level=str(x)) for x in range(info.num_columns))
    elif _has_indicators(contrast.matrix):
        for position in np.flatnonzero(~contrast.matrix.any(axis=1)):
            factor = factor._replace(reference=str(info.categories[position]))
        for position in contrast.matrix.argmax(axis=0):
            level = info.categories[position]
            is_truth = isinstance(level, bool | np.bool_) and level
            yield factor._replace(kind="truth" if is_truth else "level", level=str(level))
    else:
        for suffix in contrast.column_suffixes:
            # patsy writes the repr of a level that is not text, such as np.True_.
            for level in (x for x in info.categories if not isinstance(x, str)):
                suffix = suffix.replace(repr(level), str(level))
            yield factor._replace(kind="contrast", level=suffix)


def _has_indicators(coding: Any) -> bool:
    """Whether each column indicates its own category, and at most one category has none."""
    is_binary = np.isin(coding, (0, 1)).all()
    is_one_to_one = (coding.sum(axis=0) == 1).all() and (coding.sum(axis=1) <= 1).all()
    return bool(is_binary and is_one_to_one and len(coding) <= coding.shape[1] + 1)


def _parts_of_old(label: Label) -> tuple[Part, ...]:
    """Formats 1 to 3 stored only the name. It does not tell the kinds of an interaction's parts."""
    if len(label.term) > 1:
        pattern = ":".join(f"{re.escape(factor)}(.*)" for factor in label.term)
        found = re.fullmatch(pattern, label.name, re.DOTALL)
        suffixes = found.groups() if found else [""] * len(label.term)
        return tuple(
            Part(x, (), "contrast", end) for x, end in zip(label.term, suffixes, strict=True)
        )
    (factor,) = label.term
    suffix = label.name.removeprefix(factor)
    if label.reference is not None and suffix:
        return (Part(factor, (), "level", suffix[1:-1], label.reference),)
    if label.reference is not None:
        return (Part(factor, (), "truth", "True", label.reference),)
    if re.fullmatch(r"\[\d+\]", suffix):
        return (Part(factor, (), "basis", suffix[1:-1]),)
    return (Part(factor, (), "contrast", suffix) if suffix else Part(factor),)
