"""Cuts source into small statements, so that a board with little RAM can compile it."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.resources import files

CRAMPED = 32_000
"""With less free RAM than this, source is sent only as far as it is used."""

_HOST_ONLY = ("typing", "filtersmith_device")
_FREE_STANDING = re.compile(r"def (?!_\()\w+\([\w, ]*\):")  # needs nothing until it is called


def device_source(name: str) -> str:
    return files("filtersmith_device").joinpath(f"{name}.py").read_text(encoding="utf-8")


def minify(source: str) -> str:
    return _text(_Strip().visit(ast.parse(source)))


def mentions(source: str) -> set[str]:
    """Every word that might name something."""
    return set(re.findall(r"[^\W\d]\w*", source))


@dataclass(frozen=True)
class _Piece:
    text: str
    defines: frozenset[str]  # empty if it must run whether or not anything uses it
    uses: frozenset[str]


class Parts:
    """A module, handed out a statement at a time as its names are needed, each only once."""

    def __init__(self, source: str, *, split_classes: bool = False) -> None:
        tree = _Strip().visit(ast.parse(source))
        # A name like `_N = const(4)` exists only in the compilation that defines it.
        self._constants = {
            ast.unparse(node.targets[0]): _text(node)
            for node in tree.body
            if isinstance(node, ast.Assign) and ast.unparse(node.value).startswith("const(")
        }
        self._left = [
            piece
            for node in tree.body
            for piece in (
                self._split(node)
                if split_classes and isinstance(node, ast.ClassDef)
                else [self._piece(_text(node), _defines(node))]
            )
        ]

    def take(self, names: Iterable[str] | None = None) -> list[str]:
        """The statements not yet taken that `names` need. With None, all of them."""
        wanted = set(names or ())
        chosen: set[int] = set()
        while more := {
            index
            for index, piece in enumerate(self._left)
            if index not in chosen
            and (names is None or not piece.defines or piece.defines & wanted)
        }:
            chosen |= more
            wanted.update(*(self._left[index].uses for index in more))
        taken = [self._left[index].text for index in sorted(chosen)]
        if names is not None:
            # Compiling takes far more RAM than its result, so the longest go while most is free.
            taken.sort(key=lambda text: -len(text) if _FREE_STANDING.match(text) else 0)
        self._left = [piece for index, piece in enumerate(self._left) if index not in chosen]
        return taken

    def _piece(self, text: str, defines: Iterable[str]) -> _Piece:
        uses = _uses(text)
        for name, definition in reversed(self._constants.items()):
            if name in uses and definition != text:
                text = f"{definition}\n{text}"
                uses |= _uses(definition)
        hidden = {name for name in self._constants if name.startswith("_")}
        return _Piece(text, frozenset(defines), frozenset(uses - hidden))

    def _split(self, node: ast.ClassDef) -> Iterator[_Piece]:
        methods = [each for each in node.body if isinstance(each, ast.FunctionDef)]
        node.body = [each for each in node.body if each not in methods] or [ast.Pass()]
        yield self._piece(_text(node), [node.name])
        for method in methods:
            name, method.name = method.name, "_"
            text = f"{_text(method)}\n{node.name}.{name}=_"
            yield self._piece(text, [node.name if name.startswith("__") else name])


def _uses(text: str) -> set[str]:
    return {
        node.id if isinstance(node, ast.Name) else node.attr
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Name | ast.Attribute)
    }


def _defines(node: ast.stmt) -> list[str]:
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return [name]
        case ast.Assign(targets=[ast.Name(id=name)]):
            return [name]
        case ast.Import(names=names) | ast.ImportFrom(names=names) if names[0].name != "*":
            return [(alias.asname or alias.name).partition(".")[0] for alias in names]
    return []


def _text(node: ast.AST) -> str:
    """With one space to a level. `unparse` keeps every string on one line."""
    lines = filter(None, ast.unparse(ast.fix_missing_locations(node)).splitlines())
    return "\n".join(
        " " * ((len(line) - len(line.lstrip())) // 4) + line.lstrip() for line in lines
    )


class _Strip(ast.NodeTransformer):
    """Removes docstrings, and the annotations that only a type checker reads."""

    def generic_visit(self, node: ast.AST) -> ast.AST:
        super().generic_visit(node)
        if getattr(node, "body", None) == [] and not isinstance(node, ast.Module):
            node.body = [ast.Pass()]  # type: ignore[attr-defined]
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | None:
        return None if (node.module or "").partition(".")[0] in _HOST_ONLY else node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        return ast.Assign([node.target], node.value) if node.value else None

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        if not node.decorator_list:  # viper and assembly give annotations a meaning
            node.returns = None
            for argument in ast.walk(node.args):
                if isinstance(argument, ast.arg):
                    argument.annotation = None
        return self.generic_visit(node)
