"""Changes the verdict code in one small way at a time, and lists each change that no test notices.

Run `python -m tools.mutate [FILE]...` on Linux or macOS. A mutant is swapped into the running functions of a
forked process, which then runs just the tests that reach it. So nothing on disk changes, and the whole run
takes a few minutes. Code that only words a finding is left alone, since it cannot change a verdict.
"""

import ast
import gc
import os
import signal
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FrameType, FunctionType
from typing import Any, NamedTuple

import pytest
from _pytest.runner import runtestprotocol

ROOT = Path(__file__).parent.parent
HARMLESS = Path(__file__).with_name("harmless_mutants.txt")
VERDICT_CODE = [
    *(f"harness/mcptt/{name}.py" for name in ("checks", "client_model", "conduct", "content", "recognition")),
    *(
        f"harness/mcptt/{name}.py"
        for name in ("services", "tables", "header_checks", "body_checks", "pidf_checks")
    ),
    *(f"harness/engine/{name}.py" for name in ("judge", "background", "score", "verdict")),
    "harness/ss/expectations.py",
]
TESTS = [
    "tests/mcptt",
    "tests/engine/test_judge.py",
    "tests/engine/test_score.py",
    "tests/verdicts/test_traceability.py",
]

_LIMIT_S = 20  # of CPU time, after which a mutant counts as endless
_WORDING_NAMES = {"sentence", "received", "expected", "mark", "subject", "summary", "clause", "text", "what"}
_WORDING_NAMES |= {"where", "verb", "tags", "shown", "problem", "story", "missing", "done"}
_WORDING_FUNCTIONS = {"quoted", "_silence", "_unasked", "claim", "reason", "rule"}
#: For each of these calls, the places of the arguments that decide. The others are wording.
_DECIDING_ARGUMENTS = {
    "Outcome": {0},
    "_header": {2},
    "_listing": {3},
    "broken": {0},
    "echo": {3},
    "Finding": {1},
}
_OPPOSITES: dict[type[ast.AST], str] = {
    ast.Eq: "!=",
    ast.NotEq: "==",
    ast.Lt: "<=",
    ast.LtE: "<",
    ast.Gt: ">=",
    ast.GtE: ">",
    ast.Is: "is not",
    ast.IsNot: "is",
    ast.In: "not in",
    ast.NotIn: "in",
}
_OTHER_NAMES = {"any": "all", "all": "any", "min": "max", "max": "min", "by": "warn_by", "warn_by": "by"}


class Mutant(NamedTuple):
    function: ast.FunctionDef
    node: ast.expr | ast.stmt
    replacement: str

    def name(self, path: str) -> str:
        before = " ".join(ast.unparse(self.node).split())
        return f"{path} {self.function.name}: {before[:80]} -> {self.replacement[:80]}"


def _replacements(node: ast.AST) -> Iterator[str]:
    text = ast.unparse
    match node:
        case ast.Compare(left, [operator], [right]):
            yield f"({text(left)}) {_OPPOSITES[type(operator)]} ({text(right)})"
        case ast.BoolOp(operator, values):
            for dropped in values:
                yield text(ast.BoolOp(operator, [value for value in values if value is not dropped]))
        case ast.UnaryOp(ast.Not() | ast.USub(), operand):
            yield text(operand)
        case ast.BinOp(left, ast.BitOr() | ast.BitAnd() | ast.Sub(), right):
            yield from (text(left), text(right))
        case ast.IfExp(_, body, otherwise):
            yield from (text(body), text(otherwise))
        case ast.Constant(bool(value)):
            yield str(not value)
        case ast.Name(name, ast.Load()) if name in _OTHER_NAMES:
            yield _OTHER_NAMES[name]
        case ast.Attribute(value, name) if name in _OTHER_NAMES:
            yield f"{text(value)}.{_OTHER_NAMES[name]}"
        case (
            ast.Expr(ast.Call())
            | ast.AugAssign()
            | ast.Raise()
            | ast.Assign([ast.Attribute() | ast.Subscript()])
        ):
            yield "pass"
        case ast.If(orelse=[]):
            yield "pass"


def _last_name(node: ast.AST) -> str:
    return node.id if isinstance(node, ast.Name) else node.attr if isinstance(node, ast.Attribute) else ""


def _deciding_nodes(node: ast.AST) -> Iterator[ast.AST]:
    """Walks a tree, and leaves out annotations and whatever only words a finding."""
    match node:
        case ast.JoinedStr() | ast.arguments() | ast.Assert():
            return
        case ast.Assign([target]) | ast.AugAssign(target) if _last_name(target) in _WORDING_NAMES:
            return
        case ast.Call(ast.Name(called), arguments) if called in _DECIDING_ARGUMENTS:
            children: list[ast.AST] = [arguments[at] for at in _DECIDING_ARGUMENTS[called]]
        case ast.Expr(ast.Call(function)) if _last_name(function) in _WORDING_FUNCTIONS:
            return
        case ast.FunctionDef(body=body):
            children = list(body)
        case ast.AnnAssign(value=value):
            children = [value] if value else []
        case _:
            children = list(ast.iter_child_nodes(node))
    yield node
    for child in children:
        yield from _deciding_nodes(child)


def mutants(source: str) -> Iterator[Mutant]:
    for top in ast.parse(source).body:
        for function in top.body if isinstance(top, ast.ClassDef) else [top]:
            if isinstance(function, ast.FunctionDef) and function.name not in _WORDING_FUNCTIONS:
                for node in _deciding_nodes(function):
                    if isinstance(node, ast.expr | ast.stmt):
                        yield from (Mutant(function, node, new) for new in _replacements(node))


def _mutated(source: str, mutant: Mutant) -> str:
    node, lines = mutant.node, source.splitlines(keepends=True)
    start = sum(map(len, lines[: node.lineno - 1])) + node.col_offset
    end = sum(map(len, lines[: (node.end_lineno or 0) - 1])) + (node.end_col_offset or 0)
    if source[start:end].startswith("elif"):
        return f"{source[:start]}elif False: pass{source[end:]}"
    new = f"({mutant.replacement})" if isinstance(node, ast.expr) else mutant.replacement
    return source[:start] + new + source[end:]


def _codes(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _codes(constant)


class Mutation:
    """The pytest plug-in that takes the place of the test loop."""

    def __init__(self, paths: list[str]) -> None:
        self._paths = paths
        self._caches: list[Any] = []
        self.survivors: list[str] = []
        self.tried = 0

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        gc.unfreeze()  # The tests freeze their modules, which hides those from get_objects.
        self._caches = [
            one
            for one in gc.get_objects()
            if type(one) is type(cache(len)) and one.__module__.startswith("harness")
        ]
        reaching = self._trace(session.items)
        functions = [one for one in gc.get_objects() if isinstance(one, FunctionType)]
        gc.freeze()
        for path in self._paths:
            file, source = str(ROOT / path), (ROOT / path).read_text(encoding="utf-8")
            live = [one for one in functions if one.__code__.co_filename == file]
            if not live:
                pytest.exit(f"the tests do not load {path}, so no mutant of it can be tried", 2)
            for mutant in mutants(source):
                self.tried += 1
                if self._survives(
                    file, _mutated(source, mutant), mutant, live, reaching[file, mutant.function.name]
                ):
                    self.survivors.append(mutant.name(path))
        return True

    def _trace(self, items: list[pytest.Item]) -> dict[tuple[str, str], list[pytest.Item]]:
        """Runs each test once, and notes the functions that it calls."""
        reaching, called = defaultdict(list), set()

        def note(frame: FrameType, *_: object) -> None:
            called.add((frame.f_code.co_filename, frame.f_code.co_name))

        for item in items:
            called.clear()
            sys.settrace(note)
            passed = self._passes(item)
            sys.settrace(None)
            if not passed:
                pytest.exit(f"{item.nodeid} fails without any mutant", 2)
            for function in called:
                reaching[function].append(item)
        return reaching

    def _survives(
        self, file: str, source: str, mutant: Mutant, live: list[FunctionType], tests: list[pytest.Item]
    ) -> bool:
        if sys.platform == "win32":
            pytest.exit("mutation needs fork(), which Windows lacks", 2)
        if child := os.fork():
            return os.waitpid(child, 0)[1] == 0
        try:
            signal.setitimer(signal.ITIMER_PROF, _LIMIT_S)
            codes = {one.co_qualname: one for one in _codes(compile(source, file, "exec"))}
            for function in live:
                if function.__code__.co_name == mutant.function.name:
                    function.__code__ = codes[function.__code__.co_qualname]
            os._exit(0 if all(map(self._passes, tests)) else 1)
        except BaseException as error:  # A mutant that cannot be tried must not count as noticed.
            os.write(2, f"{mutant.name(file)}: {error!r}\n".encode())
            os._exit(0)

    def _passes(self, item: pytest.Item) -> bool:
        for cached in self._caches:  # A table from before the mutation would hide it.
            cached.cache_clear()
        return not any(report.failed for report in runtestprotocol(item, log=False, nextitem=None))


def main() -> int:
    mutation = Mutation(sys.argv[1:] or VERDICT_CODE)
    if status := pytest.main(
        [*(str(ROOT / one) for one in TESTS), "-qq", "--tb=no", "-s"], plugins=[mutation]
    ):
        return status
    harmless = set(HARMLESS.read_text(encoding="utf-8").splitlines())
    unexplained = [name for name in mutation.survivors if name not in harmless]
    print(*unexplained, sep="\n")
    print(f"{mutation.tried} mutants, {len(mutation.survivors)} survivors, {len(unexplained)} unexplained")
    return 1 if unexplained else 0


if __name__ == "__main__":
    sys.exit(main())
