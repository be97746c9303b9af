"""One table, saved in many ways, always gives the same rows."""

import numpy as np
import pytest

from filtersmith_host.logs import Log

ROWS = [(0.25 * i, 1200.5 + 37.25 * i, -3.5 + 0.75 * i) for i in range(12)]
NAMES = ["t", "pos", "speed"]


def table(row="{},{},{}", header="t,pos,speed", number=str):
    lines = [row.format(*map(number, each)) for each in ROWS]
    return "".join(f"{line}\n" for line in [header, *lines] if line)


def comma(value):
    return str(value).replace(".", ",")


def inserted(line, text=None):
    lines = (text or table()).splitlines(keepends=True)
    return "".join([*lines[:5], line + "\n", *lines[5:]])


QUIET = {
    "clean": table(),
    "crlf": table().replace("\n", "\r\n"),
    "cr": table().replace("\n", "\r"),
    "cr cr lf": table().replace("\n", "\r\r\n"),
    "no last line end": table().rstrip(),
    "end-of-file mark": table() + "\x1a",
    "double spaced": table().replace("\n", "\n\n"),
    "semicolons": table().replace(",", ";"),
    "tabs": table().replace(",", "\t"),
    "bars": table().replace(",", " | "),
    "spaces": table("{:>8} {:>10} {:>7}", "  t   pos  speed"),
    "space after comma": table().replace(",", ", "),
    "quoted": table('"{}","{}","{}"', '"t","pos","speed"'),
    "trailing separator": table("{},{},{},", "t,pos,speed,"),
    "trailing separator in rows only": table("{},{},{},"),
    "trailing separator in header only": table(header="t,pos,speed,"),
    "other order and case": table("{2},{0},{1}", "SPEED,t,Pos"),
    "index and text columns": table('7,ok,{},"a, ""b""",{},{}', ",state,t,note,pos,speed"),
    "line break in a cell": table('{},"two\nlines",{},{}', "t,note,pos,speed"),
    "commented header": table(header="# t,pos,speed"),
    "exponents": table(number="{:E}".format),
    "minus sign": table().replace("-", "\u2212"),
    "thousands": table('{},"{}",{}', number="{:,}".format),
    "tuples": table("({}, {}, {})", "('t', 'pos', 'speed')"),
    "nested lists": table("[{}, [{}, {}]]"),
    "number then tuple": table("{} ({}, {})", "t pos speed"),
    "arrays": table("array('f', [{}, {}, {}])"),
    "numpy": table("[ {}  {} {} ]"),
    "plotter": table("t:{},pos:{},speed:{}", ""),
    "plotter with spaces": table("t: {} pos: {}\tspeed: {}", ""),
    "assignments": table("t={}, pos={} m, speed={} m/s", ""),
    "labels after units": table("t: {} s pos: {} m  speed: {}", ""),
    "printed bytes": table("b'{},{},{}\\r\\n'", "b't,pos,speed\\r\\n'"),
    "json": table('{{"t": {}, "pos": {}, "ok": true, "speed": {}}}', ""),
    "dictionaries": table("{{'speed': {2}, 't': {0}, 'pos': {1}}}", ""),
    "colours": table("\x1b[0;32m{},{},{}\x1b[0m"),
    "serial monitor": table("10:15:02.125 -> {},{},{}", "10:15:02.001 -> t,pos,speed"),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16": table().replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-le"),
    "utf-16 big-endian": table().encode("utf-16-be"),
    "utf-32": table().encode("utf-32"),
}

NOTED = {
    "decimal commas": (table("{};{};{}", "t;pos;speed", comma), "decimal mark"),
    "quoted decimal commas": (table('"{}","{}","{}"', number=comma), "decimal mark"),
    "decimal commas and spaces": (table("{} {} {}", "t pos speed", comma), "decimal mark"),
    "thousands points": (
        table("{};{};{}", "t;pos;speed", lambda v: f"{v:,}".translate({44: 46, 46: 44})),
        "decimal mark",
    ),
    "sep line": ("sep=;\n" + table().replace(",", ";"), "above the data: 1 line (line 1)"),
    "banner": (
        "MicroPython v1.28.0 on 2026-04-06; Pico, RP2040\nrate,100,Hz\n1,2,3\n\n" + table(),
        "above the data: 3 lines (lines 1, 2, 3)",
    ),
    "settings above": ("rate: 100\ngain: 2\n" + table(), "above the data: 2 lines"),
    "units row": (table(header="t,pos,speed\ns,m,m/s"), "above the data: 1 line (line 2)"),
    "no units": (table(header="t,pos,speed\n-,-,-"), "above the data: 1 line (line 2)"),
    "group row": (table(header="clock,gps,gps\nt,pos,speed"), "above the data: 1 line"),
    "boot noise": (b"\xff\x00\xe3r\x9c\x8c\n" + table().encode(), "above the data"),
    "units in header": (table(header="t (s),Pos [m],speed_mps"), "in that column's unit"),
    "units and spaces": (table("{} {} {}", "t (s) pos (m) speed (m/s)"), "in that column's unit"),
    "units in cells": (table("{},{}m,{} m/s"), "without their 'm/s'"),
    "code page": (table(header="t,pos (°),speed").encode("cp1252"), "read as cp1252"),
    "no header": (table(header=""), "taken to be t, pos, speed"),
    "stray text": (inserted("calibrating, please, wait"), "stray text: 1 line (line 6)"),
    "stray text with numbers": (inserted("retry,3,5"), "stray text: 1 line (line 6)"),
    "stray text among pairs": (
        inserted("error: 5", table("t:{} pos:{} speed:{}", "")),
        "none of the names in use: 1 line (line 6)",
    ),
    "comment": (inserted("# 1,2,3"), "stray text: 1 line (line 6)"),
    "stray quotation mark": (inserted('"oops'), "stray text: 1 line (line 6)"),
    "reset": (inserted("t,pos,speed"), "repeats of the header: 1 line (line 6)"),
    "short line": (inserted("1.0,13"), "do not have 3 cells: 1 line (line 6)"),
    "two lines run together": (inserted("1,2,31,2,3"), "do not have 3 cells: 1 line (line 6)"),
    "spacer rows": (inserted(",,") + ",,\n", "empty cells: 2 lines (lines 6, 15)"),
    "total": (table() + "mean,1405.4,0.6\n", "stray text: 1 line (line 14)"),
    "cut off": (table() + "3.0,16", "cut off: 1 line (line 14)"),
    "cut-off tuple": (table("({}, {}, {})") + "(3.0, 1647.5, 5", "cut off: 1 line (line 14)"),
    "cut-off pairs": (table("t:{} pos:{} speed:{}", "") + "t:3.0 pos:16", "cut off: 1 line"),
    "markdown": (table("| {} | {} | {} |", "| t | pos | speed |\n|---|---|---|"), "stray text"),
    "unused end of a card": (table() + "\0" * 300_000, "stray text: 1 line (line 14)"),
}


def read(tmp_path, content):
    path = tmp_path / "log.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    log = Log(path)
    return np.vstack(list(log.read(NAMES))).tolist(), log.notes


@pytest.mark.parametrize("form", QUIET)
def test_ordinary_forms_need_no_remark(tmp_path, form):
    assert read(tmp_path, QUIET[form]) == ([list(row) for row in ROWS], [])


@pytest.mark.parametrize("form", NOTED)
def test_what_is_skipped_or_assumed_is_reported(tmp_path, form):
    content, remark = NOTED[form]
    rows, notes = read(tmp_path, content)
    assert rows == [list(row) for row in ROWS]
    assert remark in "\n".join(notes)
