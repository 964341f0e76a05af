"""A sum as a formula, as PennyLane, Cirq and CUDA-Q print one: on one line or many, and with brackets.

    sum     = product, then any number of: sign, product
    product = factor, then any number of: `*` or `@` (which may be left out within a line), factor
    factor  = number | Pauli string | `(` sum `)`

Python's own parser would do, but it fails on sums of a few thousand terms.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from liepool.problems.reading.lines import Line
from liepool.problems.reading.words import (
    COMPLEX,
    MAX_TERMS,
    NO_QUOTES,
    UNSIGNED,
    VALUE,
    Letters,
    Reading,
    Term,
    hint_for,
    refuse_accountants_minus,
    string_of,
    value_of,
    with_plain_factors,
)
from liepool.system.errors import InputError, quoted

logger = logging.getLogger(__name__)

_DEEPEST = 50
_SPARSE = r"[IXYZ]_?[0-9]{1,9}(?![0-9.])"
_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<unclear>{COMPLEX})  # Without brackets, it is unclear whether its real part is a term by itself.
    | (?P<number>{UNSIGNED}J?|\(\s*{VALUE}\s*\)|\[\s*{VALUE}\s*\])
    | (?P<string>{_SPARSE}(?:[\s*@]*{_SPARSE})*|[IXYZ]+(?!\w)|\[\s*\]|\(\))
    | (?P<ruler>--+)  # Not so many minus signs.
    | (?P<sign>[+-])
    | (?P<times>[*@])
    | (?P<open>[(\[])
    | (?P<close>[)\]])
    | (?P<other>\S)
    )""",
    re.IGNORECASE | re.VERBOSE,
)
_DIGIT = re.compile("[0-9.]")
_OBSERVABLE = re.compile(r"\s*<SparseObservable with ([0-9]{1,9}) terms? on ([0-9]{1,9}) qubits?:")
_CIRQS_ROUNDED = re.compile(r"[0-9]\.[0-9]{3}\*[XYZ]\((?:q\()?[0-9]")


class FormulaError(InputError):
    """The text is no formula from this line on."""

    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    is_first: bool
    """On its line."""
    match: re.Match[str] | None = None


class _Product(NamedTuple):
    line: int
    value: complex
    letters: Letters | None
    """None for a number."""


def read_formula(lines: Sequence[Line], source: str) -> Reading:
    if _CIRQS_ROUNDED.search(lines[0].text):
        logger.warning(f"{source}: Cirq's print() rounds to three decimals, and drops smaller terms; repr() keeps all")
    return Reading(_Parser(lines, source).terms())


def is_sparse_observable(lines: Sequence[Line]) -> bool:
    return bool(_OBSERVABLE.match(lines[0].text))


def read_sparse_observable(lines: Sequence[Line], source: str) -> Reading:
    """Qiskit's `<SparseObservable with 1 term on 3 qubits: (0.5+0j)(Z_2 Z_1)>`."""
    start = _OBSERVABLE.match(lines[0].text)
    assert start, "is_sparse_observable was asked"
    text = " ".join(line.text for line in lines)[start.end() :].rstrip()
    if not text.endswith(">"):
        raise InputError(f"{source}: the SparseObservable does not end with '>'; the file may be truncated")
    if re.search(r"[(\s][01rl+-]_[0-9]", text):
        raise InputError(f"{source}: the SparseObservable has projectors; print its as_paulis() to get Pauli strings")
    terms = _Parser([Line(lines[0].number, text[:-1])], source).terms() if int(start[1]) else []
    if len(terms) != int(start[1]):
        raise InputError(f"{source}: announces {start[1]} Pauli strings, but has {len(terms)}")
    return Reading(terms, qubits=int(start[2]))


def _tokens(lines: Sequence[Line]) -> Iterator[_Token]:
    for line in lines:
        text = with_plain_factors(line.text.translate(NO_QUOTES)).rstrip(" \t,;\\")
        for match in _TOKEN.finditer(text.rstrip()):
            kind = str(match.lastgroup)
            yield _Token(kind, match[kind], line.number, match.start() == 0, match)
    yield _Token("end", "", lines[-1].number, True)


class _Parser:
    """By recursive descent. Each rule takes its tokens, and gives the terms that they multiply out to."""

    def __init__(self, lines: Sequence[Line], source: str) -> None:
        self._source, self._tokens = source, _tokens(lines)
        self._next = self._last = next(self._tokens)
        self._depth = 0

    def terms(self) -> list[Term]:
        products = self._sum()
        if self._next.kind != "end":
            raise self._unexpected(self._next)
        return [
            Term(self._place(line), {} if letters is None or letters == "I" else letters, value)
            for line, value, letters in products
        ]

    def _sum(self) -> list[_Product]:
        products: list[_Product] = []
        was_whole = True
        while True:
            start = self._next
            is_joined = not products or self._joins(start)
            found, has_number = self._product()
            has_string = any(product.letters is not None for product in found)
            is_whole = has_number and has_string
            # Without a sign between them, two lines are two terms only if neither could be a part of the other.
            if not is_joined and not (was_whole and is_whole):
                raise self._unexpected(start)
            # A number at the end of a line may have lost its string, unless it is CUDA-Q's constant.
            if not has_string and self._next.is_first and not self._last.text.endswith("i)"):
                raise self._unexpected(start, "; a constant is written as a multiple of I")
            products += found
            was_whole = is_whole
            if self._next.kind != "sign" and not (self._next.kind == "number" and self._next.is_first):
                return products

    @staticmethod
    def _joins(token: _Token) -> bool:
        """A sign that begins a line and touches a number may be just that number's."""
        if token.kind != "sign" or not token.match:
            return False
        return not token.is_first or not _DIGIT.match(token.match.string, token.match.end())

    def _product(self) -> tuple[list[_Product], bool]:
        """Also whether it has a number as a factor."""
        products = [_Product(self._next.line, 1, None)]
        has_number = False
        while True:
            while self._next.kind == "sign":
                sign = -1 if self._take().text == "-" else 1
                products = [product._replace(value=sign * product.value) for product in products]
            has_number |= self._next.kind == "number"
            factor = self._factor()
            if len(products) * len(factor) > MAX_TERMS:
                raise InputError(f"{self._place(self._last.line)}: multiplies out to over {MAX_TERMS:,} terms")
            products = [self._times(left, right) for left in products for right in factor]
            if self._next.kind == "times":
                self._take()
            elif self._next.is_first or self._next.kind not in ("string", "open"):
                return products, has_number

    def _factor(self) -> list[_Product]:
        before, token = self._last, self._take()
        place = self._place(token.line)
        if token.kind == "number":
            is_arithmetic = before.kind in ("sign", "times") or self._next.kind == "times" or self._next.text == "["
            if not is_arithmetic:
                refuse_accountants_minus(token.text, place)
            return [_Product(token.line, value_of(token.text, place), None)]
        if token.kind == "string":
            # A lone I counts as dense, so that the imaginary `2i * X0` is not taken for a product with the identity.
            return [_Product(token.line, 1, string_of(token.text, place) or "I")]
        if token.kind != "open" or self._depth == _DEEPEST:
            raise self._unexpected(token)
        self._depth += 1
        products = self._sum()
        self._depth -= 1
        if self._next.kind != "close":
            raise self._unexpected(self._next)
        self._take()
        return products

    def _times(self, left: _Product, right: _Product) -> _Product:
        value = left.value * right.value
        if left.letters is None:
            return _Product(right.line, value, right.letters)
        if right.letters is None:
            return _Product(left.line, value, left.letters)
        if isinstance(left.letters, str) or isinstance(right.letters, str):
            raise self._unexpected(self._last, "; only factors with a qubit's number, such as X0, can be multiplied")
        if left.letters.keys() & right.letters.keys():
            raise InputError(f"{self._place(right.line)}: a Pauli string names a qubit twice")
        return _Product(left.line, value, left.letters | right.letters)

    def _take(self) -> _Token:
        self._last = self._next
        self._next = next(self._tokens, self._last)
        return self._last

    def _place(self, line: int) -> str:
        return f"{self._source}, line {line}"

    def _unexpected(self, token: _Token, hint: str = "") -> FormulaError:
        place = self._place(token.line)
        if not token.match:
            return FormulaError(f"{place}: the Pauli sum breaks off; the file may be truncated", token.line)
        if token.kind == "unclear":
            hint = "; put a complex coefficient in brackets"
        at = token.match.start(token.kind)
        around = token.match.string[max(0, at - 20) : at + 35].strip()
        cause = f"expected a coefficient and one Pauli string, not {quoted(around)}"
        return FormulaError(f"{place}: {cause}{hint_for(around) or hint}", token.line)
