"""The interpreter of the table that `filtersmith.targets.table` lays out.

It is one function because a call between viper functions costs more than a multiplication, and
would box any value of over 30 bits. No `if` may span 2 kB of machine code: older ESP32 firmware
compiles such a branch wrongly.
"""

# ruff: noqa: F821, RUF046
# mypy: disable-error-code="name-defined,untyped-decorator"

from micropython import const

_TABLE: bytes | bytearray = b""

# begin
_FRACTION = const(0x7FFFFF)
_HIDDEN = const(0x800000)
_HALF = const(0x400000)
_LOW = const(64 << 23)  # adding it sets bit 30 for exponents from 64 to 191
_HIGH = const(66 << 23)  # and this for 62 to 189

# The bits of an arithmetic opcode. With _SUMS, bit 0 means subtract.
_SUMS = const(0x80)
_MULTIPLIES = const(0x40)
_SCALES = const(0x10)

_ADD = const(0x80)
_SUB = const(0x81)
_MUL = const(0x50)
_MUL_ADD = const(0xD0)
_MUL_SUB = const(0xD1)
_DIV = const(0x10)
_SQRT = const(0x11)
_CHECK = const(0)
_MOVE = const(1)
_LESS = const(2)
_SELECT = const(3)
_RUN = const(4)
_END = const(5)
_EXIT = const(6)
_FLAG = const(7)
_DONE = const(8)
_COPY = const(9)
_NEG = const(10)
_ABS = const(11)
_TRUNC = const(12)
_FETCH = const(13)
_PUT = const(14)
_RETURN = const(15)

# insert constants
# insert table

# A bytes object in ROM may start at an odd address, where some cores cannot read a halfword.
try:
    from uctypes import addressof

    if addressof(_TABLE) & 1:
        _TABLE = bytearray(_TABLE)
except ImportError:
    _TABLE = bytearray(_TABLE)


# Makes the call whose row is at `c`. Only the first two locals get registers, so `b` and `c` are
# arguments, and most of the work is done in them. Between rows, `c` is the next row.
@micropython.viper
def _run(c: int, b: int, m: ptr32, table: ptr16) -> int:
    sign = int(1) << 31
    infinity = int(255) << 23
    statuses = flags = less = caller = total = 0
    while True:
        while True:
            op = table[c]
            if not op & (_SUMS | _SCALES):
                break
            # if ADD SUB MUL MUL_ADD MUL_SUB DIV SQRT
            if op >> 8:
                b = table[c + 1]
                total = m[b]
                c += 1
            row = c + 3
            b = table[c + 2]
            b = m[b]
            c = table[c + 1]
            c = m[c]
            while True:
                # if MUL MUL_ADD MUL_SUB DIV SQRT
                if op & _MULTIPLIES and ((b + _LOW) & (c + _LOW) & (c + _HIGH)) >> 30 & 1:
                    # include arithmetic.multiply
                    c = total
                elif op & _SCALES:
                    # include arithmetic.scale
                    c = total
                # end
                if not op & _SUMS:
                    break
                # if ADD SUB MUL_ADD MUL_SUB
                # include arithmetic.add
                # end
                if not op >> 9:
                    break
                op -= 256
                total = b
                c = row
                row = c + 2
                b = m[table[c]]
                c = m[table[c + 1]]
            c = row
            m[table[c]] = b
            c += 1
            # end
        b = op & 15
        if not b >> 2:
            # if LESS
            if b == _LESS:
                row = c + 3
                b = m[table[c + 1]]
                c = m[table[c + 2]]
                less = 0
                if not (b | c) >> 31:
                    if b < c and c <= infinity:
                        less = 1
                elif b & (sign - 1) <= infinity and c & (sign - 1) <= infinity:
                    if b & sign:
                        b = 0 - (b & (sign - 1))
                    if c & sign:
                        c = 0 - (c & (sign - 1))
                    if b < c:
                        less = 1
                c = row
                continue
            # end
            # if SELECT
            if b == _SELECT:
                b = table[c + 2 - less]
                b = m[b]
                m[table[c + 3]] = b
                c += 4
                continue
            # end
            # if CHECK
            if not b:
                b = op >> 8
                while b:
                    c += 1
                    if not ((m[table[c]] >> 23) + 1) & 255:
                        flags = _REJECTED
                        c = -1  # so on to row 0, which is an END
                        break
                    b -= 1
                c += 1
                continue
            # end
            # if MOVE
            b = op >> 8
            while b:
                c += 2
                m[table[c]] = m[table[c - 1]]
                b -= 1
            # end
            c += 1
        # if COPY
        elif b == _COPY:
            row = c + 4
            b = table[c + 1]
            gap = table[c + 3] - b
            c = table[c + 2]
            while c:
                m[b + gap] = m[b]
                b += 1
                c -= 1
            c = row
        # end
        # if EXIT
        elif b == _EXIT:
            c += 2
            if op >> 8 == less:
                flags = table[c - 1]
                c = 0
        # end
        # if FLAG
        elif b == _FLAG:
            c += 2
            if op >> 8 == less:
                flags |= table[c - 1]
        # end
        elif b == _RUN:
            caller = c
            flags = 0
            c += table[c + 1] + (table[c + 2] << 16)
        elif b == _END:
            c = caller
            if flags == _REJECTED:
                statuses = flags
                c += table[c + 3]
            else:
                statuses |= flags
                c += 4
        elif b == _DONE:
            return statuses
        # if NEG ABS TRUNC FETCH PUT RETURN
        else:
            b = m[table[c + 1]]
            c += 4
            # if ABS
            if op == _ABS:
                m[table[c - 1]] = b & (sign - 1)
                continue
            # end
            # if NEG
            if op == _NEG:
                m[table[c - 1]] = b ^ sign
                continue
            # end
            e = b >> 23 & 255
            # if TRUNC
            if op == _TRUNC:
                if e < 127:
                    b = 0
                elif e < 150:
                    b &= -1 << (150 - e)
                m[table[c - 1]] = b
                continue
            # end
            # if FETCH PUT RETURN
            whole = 0
            if e >= 127 and e <= 156:
                whole = ((b & _FRACTION | _HIDDEN) << 6) >> (156 - e)
            if op == _FETCH:
                m[table[c - 1]] = m[table[c - 2] + whole]
            elif op == _PUT:
                m[table[c - 1] + whole] = m[table[c - 2]]
            else:
                flags = 0 - whole if b & sign else whole
                c = 0
            # end
        # end


# `memory` is `m` again, as the object that `_run` needs.
@micropython.viper
def _block(memory: object, m: ptr32, samples: ptr16, estimates: ptr32, job: int) -> int:
    statuses = read = written = 0
    while job > 1:
        job -= 2
        cell = _FIRST_ARGUMENT
        while cell < _FIRST_ARGUMENT + _ARGUMENTS:
            bits = samples[read]
            read += 1
            if not job & 1:
                bits |= samples[read] << 16
                read += 1
            elif bits:
                head = 127 + 14
                if bits >> 15:
                    bits = 65536 - bits
                    head += 256  # the sign is the bit above the exponent
                while not bits >> 15:
                    bits <<= 1
                    head -= 1
                bits = (head << 23) + (bits << 8)
            m[cell] = bits
            cell += 1
        statuses |= int(_run(_STEP, 0, memory, _TABLE))
        cell = 0
        while cell < _ESTIMATES:
            estimates[written] = m[cell]
            written += 1
            cell += 1
    return statuses
