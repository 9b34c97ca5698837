"""Working out a formula's operators with patsy, and refusing those that were meant as arithmetic.

In a formula ``age**2`` is age, ``weight/height`` is weight and an interaction, and ``end - start``
is end.
"""

import ast
import re
from typing import Literal

import pandas as pd
import patsy
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.dates import dates_as_days
from pandas_attrib.study.columns.lookup import get_column, has_column
from pandas_attrib.study.formulas.advice import advice_for, refuse_bar
from pandas_attrib.study.formulas.operands import as_operand, is_truth
from pandas_attrib.study.formulas.syntax import (
    QUOTED,
    alias_for,
    alias_odd_names,
    split_outside_brackets,
)

_QUOTED_NAME = re.compile(rf"Q\(\s*({QUOTED.pattern})\s*\)")
_CONDITION = re.compile(r"[<>]|[=!]=|\.(is|not)\w+\(")
_COMPUTATION = re.compile(r"[-+*/]|\b(where|mask|select)\(")


def expanded(text: str, frame: pd.DataFrame) -> list[tuple[str, ...]]:
    """The terms of a formula's right side, each as the code or column name of its factors."""
    *left, right = split_outside_brackets(text, "~")
    if any(left):
        raise DataError(f"covariates={text!r} has a left-hand side. Give only what follows '~'.")
    aliases: dict[str, str] = {}
    pieces: list[str] = []
    for piece in split_outside_brackets(right, "+"):
        if has_column(frame, piece) and not piece.isdigit():
            pieces.append(alias_for(piece, aliases))
        elif pieces and len(split_outside_brackets(piece, "-")) > 1:
            # A minus takes terms out of all that comes before it.
            pieces = [f"{_sum(pieces)} + {alias_odd_names(piece, frame, aliases)}"]
        elif piece or right.endswith("+"):
            pieces.append(alias_odd_names(piece, frame, aliases))
    try:
        (tree,) = parse_formula(_sum(pieces)).args
        _Checker(text, frame, aliases).visit(tree)
        return [tuple(_typed(code, aliases) for code in term) for term in _terms(tree)]
    except (patsy.PatsyError, RecursionError) as error:
        cause = getattr(error, "message", "there are too many terms inside brackets")
        advice = advice_for(text) or (
            'Write them as "age + C(site)", with Q("odd name") for an odd name and ** for R\'s ^, '
            "or as a list of column names."
        )
        raise DataError(f"The covariates {text!r} cannot be read: {cause}. {advice}") from None


class _Checker:
    """Gives each column one spelling in patsy's parse tree, and checks the tree's operators."""

    def __init__(self, text: str, frame: pd.DataFrame, aliases: dict[str, str]) -> None:
        self.text = text
        self.frame = frame
        self.aliases = aliases

    def visit(self, node: ParseNode) -> None:
        for argument in node.args:
            self.visit(argument)
        if node.type == "PYTHON_EXPR":
            code = _typed(node.token.extra, self.aliases)
            quoted = _QUOTED_NAME.fullmatch(code)
            name = ast.literal_eval(quoted[1]) if quoted else code
            if has_column(self.frame, name):
                node.token.extra = alias_for(name, self.aliases)
            elif "|" in code:
                sides = split_outside_brackets(code, "|")
                if any(self._kind(side) != "truth" for side in sides):
                    refuse_bar(code, self.text)
        elif len(node.args) == 2 and node.type != "+" and (meaning := self._misreading(node)):
            raise DataError(
                f"In {self.text!r}, {node.type} is not arithmetic: it {meaning}. For arithmetic "
                "use I(), as in I(age**2), I(weight / height**2) or I(end - start)."
            )

    def _misreading(self, node: ParseNode) -> str | None:
        """What the operator does, if it could be meant as arithmetic with another result."""
        left = _terms(node.args[0])
        if node.type == "**":
            is_power = len(left) == 1 and "quantity" in map(self._kind, left[0])
            return "crosses terms, and leaves a single term as it is" if is_power else None
        right = _terms(node.args[1])
        if node.type == "-":
            absent = [term[0] for term in right if len(term) == 1 and term not in left]
            is_difference = any(self._kind(code) != "category" for code in absent)
            return "takes out a term, and that term is not there" if is_difference else None
        on_left = {code for term in left for code in term}
        on_right = {code for term in right for code in term}
        if (
            node.type == "/"
            and set(map(self._kind, on_left)) <= {"quantity"}
            and set(map(self._kind, on_right)) <= {"quantity", "two numbers"}
        ):
            return "nests one term in another, as a + a:b does"
        if min(len(left), len(right)) == 1 and "quantity" in map(self._kind, on_left & on_right):
            return "crosses terms, and a term crossed with itself stays as it is"
        return None

    def _kind(self, code: str) -> Literal["category", "truth", "two numbers", "quantity"]:
        """What a factor holds. An expression is judged by its text, and is a quantity in doubt."""
        name = self.aliases.get(code, code)
        if not has_column(self.frame, name):
            if code.startswith("C("):
                return "category"
            is_condition = _CONDITION.search(code) and not _COMPUTATION.search(code)
            return "truth" if is_condition else "quantity"
        column = get_column(self.frame, name)
        if column.dtype == "category":
            return "category"
        values = dates_as_days(as_operand(column, name), name)
        if values.dtype.kind == "O":
            return "category"
        if is_truth(values):
            return "truth"
        return "quantity" if values.nunique() > 2 else "two numbers"


def _sum(pieces: list[str]) -> str:
    """The pieces added in brackets, half to half, since patsy recurses once for each level."""
    if len(pieces) <= 1:
        return "".join(pieces)
    half = len(pieces) // 2
    return f"({_sum(pieces[:half])}) + ({_sum(pieces[half:])})"


def _terms(node: ParseNode) -> list[tuple[str, ...]]:
    model = patsy.ModelDesc.from_formula(ParseNode("~", None, [node], node.origin))
    return [tuple(x.code for x in term.factors) for term in model.rhs_termlist if term.factors]


def _typed(code: str, aliases: dict[str, str]) -> str:
    return re.sub(r"\w+", lambda word: aliases.get(word[0], word[0]), code)
