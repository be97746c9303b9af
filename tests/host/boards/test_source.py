from filtersmith_host.boards.source import Parts, minify

MODULE = '''
"""Words."""
from math import sqrt
import json
_BASE = const(2)
_LIMIT = const(_BASE * 5)  # a comment

def _helper(a: float) -> float:
    """More words."""
    return sqrt(a) + _LIMIT

class Filter:
    """Even more."""
    def __init__(self):
        self.text = """  two
    lines"""
    def step(self, a):
        return _helper(a)
    def save(self):
        return json.dumps(self.text)
'''


def run(statements, names):
    for statement in statements:
        exec(statement, names)
    return names


def test_minifying_keeps_behaviour_and_drops_words():
    short = minify(MODULE)
    assert "ords" not in short and "comment" not in short and "float" not in short
    f = run([short], {"const": int})["Filter"]()
    assert (f.step(4), f.text) == (12, "  two\n    lines")


def test_viper_keeps_its_annotations():
    assert "m: ptr32" in minify("@micropython.viper\ndef f(m: ptr32) -> int:\n    return 0")


def test_only_what_is_needed_is_sent_and_only_once():
    parts = Parts(MODULE, split_classes=True)
    names = run(parts.take(["Filter"]), {"const": int})
    assert not hasattr(names["Filter"], "step") and "sqrt" not in names
    run(parts.take(["step"]), names)
    assert names["Filter"]().step(4) == 12
    assert not hasattr(names["Filter"], "save") and "json" not in names
    assert parts.take(["Filter", "step"]) == []


def test_hidden_constants_reach_each_statement_on_micropython(board):
    for statement in Parts(MODULE, split_classes=True).take(["Filter", "step"]):
        board.execute(statement)
    assert board.execute("print(Filter().step(4))") == "12.0\n"
