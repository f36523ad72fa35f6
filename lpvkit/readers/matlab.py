"""The assignments in a MATPOWER `.m` file, read without running it.

matpowercaseframes, the usual reader, misreads 25 of MATPOWER's 75 cases without an error. This
parser reads literals and plain arithmetic, and refuses any statement that could change the case.
"""

import ast
import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvkit.errors import CaseError

JOIN = "\v"  # stands for "..." and its newline: white space that still counts as a line
_LEXEME = re.compile(
    r"""(?P<text>(?<![\w\])}.'])'(?:[^']|'')*'|"(?:[^"]|"")*")|(?P<more>\.\.\..*)|[%#].*"""
)
_BLOCK_MARK = re.compile(r"\s*[%#]([{}])\s*")
_PUNCTUATION = re.compile(r"[\[\]{}()]|[;,\n]")
_BRACKET = re.compile(r"[\[\]{}()]")
_HEADER = re.compile(r"function\b[\s\[]*(\w+)[\s\]]*=\s*\w+\s*(\([^()]*\))?")
_FIELD = re.compile(r"(\w+)\s*\.\s*([\w.]+)\s*=(?!=)\s*(.*)", re.DOTALL)
_TARGETS = re.compile(r"(\[[\w\s,~]*\]|\w+(?:\.\w+)*(?:\([^=]*\))?)\s*=(?!=)")
_NOT_PLAIN = re.compile(r"[^0-9eE.+\-\s]")
_NUMBER = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
_CONSTANTS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "pi": math.pi}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
SAVE_AS_MAT = "Run the file in MATLAB or Octave, save the case as .mat, and read that."


@dataclass
class Field:
    """A matrix, a text or a list of texts, with the file line of each row of a matrix."""

    value: Any
    lines: list[int]


def parse(source: str, name: str) -> dict[str, Field]:
    """The fields of the case that a file defines. The last assignment to a field holds."""
    code, texts = _without_comments(source, name)
    fields: dict[str, Field] = {}
    variable = None
    for line, statement in _statements(code, name):
        header, assignment = _HEADER.fullmatch(statement), _FIELD.match(statement)
        if header and variable is None:
            variable = header[1]
        elif statement in ("return", "end", "endfunction"):
            break
        elif assignment and assignment[1] == (variable := variable or assignment[1]):
            line += _line_breaks(statement[: assignment.start(3)])
            fields[assignment[2]] = _value(assignment[3], texts, name, line)
        elif statement.startswith("function") and variable is None:
            raise CaseError(
                f"{name}, line {line}: expected `function mpc = name`. Convert a version 1 case "
                "with MATPOWER's loadcase and savecase."
            )
        elif not _harmless(statement, variable, bool(fields)):
            shown = source.split("\n")[line - 1].strip()[:60]
            raise CaseError(
                f"{name}, line {line}: `{shown}` is a MATLAB statement that may change the case, "
                f"and is not run here. {SAVE_AS_MAT}"
            )
    return fields


def _harmless(statement: str, variable: str | None, started: bool) -> bool:
    """Whether a statement can only set other variables than the case."""
    if statement == "define_constants":
        return True
    if not started and re.fullmatch(r"\w+\s*=\s*struct(\(\s*\))?|clc|clear( all)?", statement):
        return True
    targets = _TARGETS.match(statement)
    return targets is not None and variable not in re.findall(r"\w+", targets[1])


def _line_breaks(code: str) -> int:
    return code.count("\n") + code.count(JOIN)


def _without_comments(source: str, name: str) -> tuple[str, list[str]]:
    """The code with comments removed and each quoted text replaced by `"its number"`."""
    texts: list[str] = []

    def replacement(match: re.Match[str]) -> str:
        if quoted := match["text"]:
            texts.append(quoted[1:-1].replace(quoted[0] * 2, quoted[0]))
            return f'"{len(texts) - 1}"'
        return JOIN if match["more"] else ""

    pieces, open_blocks, ending = [], [], "\n"
    for number, line in enumerate(source.replace(JOIN, " ").split("\n"), start=1):
        mark = _BLOCK_MARK.fullmatch(line)
        if mark and mark[1] == "{":
            open_blocks.append(number)
        if open_blocks or line.lstrip().startswith(("%", "#")):
            pieces.append(ending)  # a line of comment does not end a continued line
        else:
            code = _LEXEME.sub(replacement, line) if re.search(r"""['"%#]|\.\.\.""", line) else line
            ending = JOIN if code.endswith(JOIN) else "\n"
            pieces.append(code.removesuffix(JOIN) + ending)
        if mark and mark[1] == "}" and open_blocks:
            open_blocks.pop()
    if open_blocks:
        raise CaseError(f"{name}, line {open_blocks[0]}: this block comment needs its closing %}}.")
    return "".join(pieces) + "\n", texts


def _statements(code: str, name: str) -> list[tuple[int, str]]:
    """Each statement with its first line. Inside brackets, nothing ends a statement."""
    statements = []
    closers: list[str] = []
    start, position, line = 0, 0, 1
    while found := (_BRACKET if closers else _PUNCTUATION).search(code, position):
        mark, position = found[0], found.end()
        if mark in "[{(":
            closers.append("]})"["[{(".index(mark)])
        elif mark in "]})":
            if not closers or closers.pop() != mark:
                line += _line_breaks(code[start:position])
                raise CaseError(
                    f"{name}, line {line}: `{mark}` closes nothing; check the brackets."
                )
        else:
            text = code[start : position - 1]
            if statement := text.strip():
                statements.append(
                    (line + _line_breaks(text[: text.index(statement[0])]), statement)
                )
            line += _line_breaks(code[start:position])
            start = position
    if closers:
        raise CaseError(
            f"{name}, line {line}: the bracket opened here needs its `{closers[0]}`. "
            "Check that the file is complete."
        )
    return statements


def _value(code: str, texts: list[str], name: str, line: int) -> Field:
    quoted = [texts[int(n)] for n in re.findall(r'"([0-9]{1,9})"', code) if int(n) < len(texts)]
    if code.startswith("{") and code.endswith("}"):
        return Field(quoted, [line])
    if quoted and re.fullmatch(r'"\d+"', code):
        return Field(quoted[0], [line])
    bracketed = code.startswith("[") and code.endswith("]")
    body = code[1:-1] if bracketed else re.sub(r"\s", "", code)
    rows: list[list[float]] = []
    lines: list[int] = []
    for text in body.split("\n"):
        for part in text.split(";"):
            if row := _row(part, f"{name}, line {line}"):
                if rows and len(row) != len(rows[0]):
                    raise CaseError(
                        f"{name}, line {line}: this row has {len(row)} values and the first, on "
                        f"line {lines[0]}, has {len(rows[0])}. Give every row the same number."
                    )
                rows.append(row)
                lines.append(line)
            line += part.count(JOIN)
        line += 1
    return Field(np.array(rows, dtype=float).reshape(len(rows), -1 if rows else 0), lines)


def _row(text: str, where: str) -> list[float]:
    if "," in text and re.search(r",\s*,", text):
        raise CaseError(f"{where}: a value is missing between two commas; fill it in.")
    if not _NOT_PLAIN.search(plain := text.replace(",", " ")):
        try:
            return [float(word) for word in plain.split()]
        except ValueError:
            pass  # a sum such as 1+2
    # As in MATLAB, "1 - 2" is one value and "1 -2" is two.
    text = re.sub(r" ?([*/^]) ?| ?([+-]) |(\() | (\))", r"\1\2\3\4", " ".join(text.split()))
    return [_evaluate(word, where) for word in text.replace(",", " ").split()]


def _evaluate(word: str, where: str) -> float:
    def walk(node: ast.expr) -> float:
        match node:
            case ast.Constant(float(value)):
                return value
            case ast.Name(constant):
                return _CONSTANTS[constant]
            case ast.UnaryOp(sign, operand):
                return _OPERATORS[type(sign)](walk(operand))
            case ast.BinOp(left, operation, right):
                return _OPERATORS[type(operation)](walk(left), walk(right))
            case ast.Call(ast.Name("sqrt"), [argument], []):
                return math.sqrt(walk(argument))
        raise ValueError(word)

    try:
        # Two powers are refused because MATLAB groups them from the left, Python from the right.
        spelling = _NUMBER.sub("0", word)
        if len(word) > 200 or word.count("^") > 1 or "**" in word:
            raise ValueError(word)
        if not re.fullmatch(r"(?:0(?!\w)|[-+*/^()]|sqrt|pi|[Ii]nf|NaN|nan)+", spelling):
            raise ValueError(word)
        python = _NUMBER.sub(lambda n: repr(float(n[0].lower().replace("d", "e"))), word)
        return walk(ast.parse(python.replace("^", "**"), mode="eval").body)
    except (ArithmeticError, KeyError, SyntaxError, ValueError) as error:
        raise CaseError(
            f"{where}: `{word[:40]}` is not a number or plain arithmetic. Correct it if it is a "
            f"slip. Otherwise: {SAVE_AS_MAT}"
        ) from error
