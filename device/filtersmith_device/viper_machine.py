"""The `viper` target's interpreter: IEEE binary32 in integers, run from a table of instructions.

`filtersmith.targets.table` lays the table out, and fills in each `# insert`. A module keeps the
lines from `# if A B` to `# end` only if its table uses one of those instructions.

It is one function because a call between viper functions costs more than a multiplication, and
would box any value of over 30 bits. Words may have 32 bits, 64, or no limit as under CPython: no
step depends on what is above bit 31, or on whether bit 31 makes a word negative. No literal is
beyond a board's small int.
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
        op = table[c]
        # if ADD SUB MUL MUL_ADD MUL_SUB DIV SQRT
        if op & (_SUMS | _SCALES):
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
                    # b = c * b, for factors from 2**-63 to 2**63, whose product is normal. With
                    # fractions f and g it is (1 + f + g + f*g) times a power of two. The top halves
                    # of f and g give nearly the top of f*g, and its exact low word corrects that.
                    head = b + c - (127 << 23)
                    b &= _FRACTION
                    c &= _FRACTION
                    body = b + c
                    low = b * c + _HALF
                    b >>= 7
                    b = int(uint((c >> 7) * b) >> 9)
                    c = b * -_HIDDEN + low
                    b = (c >> 23) + b
                    if (b + body) >> 23:
                        b = (c >> 22 & 1) + b + _HIDDEN - body
                        c += _HALF
                        c = b & 1 | c
                        b >>= 1
                    b += head
                    if not c & _FRACTION:
                        b &= -2  # a tie
                    c = total
                elif op & _SCALES:
                    # b = c * b, c / b or sqrt(b), for any operands.
                    head = (b ^ c) & sign
                    # if SQRT
                    if op == _SQRT:
                        head = b & sign
                        if head and b & (sign - 1):
                            b = infinity + 1
                    # end
                    b &= sign - 1
                    c &= sign - 1
                    if b and c and b < infinity and c < infinity:
                        e = c >> 23
                        f = b >> 23
                        c = c & _FRACTION | _HIDDEN
                        b = b & _FRACTION | _HIDDEN
                        if not e:
                            c = (c - _HIDDEN) << 1
                            while not c >> 23:
                                c <<= 1
                                e -= 1
                        if not f:
                            b = (b - _HIDDEN) << 1
                            while not b >> 23:
                                b <<= 1
                                f -= 1
                        # Each leaves 25 bits in b, and in c something unless they are exact.
                        # if MUL MUL_ADD MUL_SUB
                        if op & _MULTIPLIES:
                            e += f - 127
                            low = (b & 4095) * (c & 4095)
                            top = (b >> 12) * (c & 4095) + (b & 4095) * (c >> 12) + (low >> 12)
                            b = ((b >> 12) * (c >> 12) << 2) + (top >> 10)
                            c = top & 1023 | low & 4095
                            if b >> 25:
                                c |= b & 1
                                b >>= 1
                                e += 1
                        # end
                        # if DIV
                        if op == _DIV:
                            e += 127 - f
                            if c < b:
                                c <<= 1
                                e -= 1
                            f = (b >> 6) + 1  # twelve bits at a time, never too many
                            top = (c << 6) // f
                            c = (c << 12) - b * top
                            low = (c << 6) // f
                            c = (c << 12) - b * low
                            if c >= b:
                                c -= b
                                low += 1
                            b = (top << 12) + low
                        # end
                        # if SQRT
                        if op == _SQRT:
                            e += 127
                            c <<= 5 + (e & 1)
                            e >>= 1
                            top = 32768  # Newton's method for 15 bits, then one more step
                            b = (c >> 16) + 16384
                            while b < top:
                                top = b
                                b = (c // b + b) >> 1
                            b = ((c - top * top) << 9) // top + (top << 10)
                            c = (c << 20) - b * b
                            if c < 0:
                                b -= 1  # and c stays non-zero: an exact root is never overshot
                        # end
                        if e < 1:
                            f = 1 - e if e > -25 else 26
                            c |= b & ((1 << f) - 1)
                            b >>= f
                            e = 1
                        if e > 254:
                            b = infinity
                        elif c or not b & 1:
                            b = ((b + 1) >> 1) + ((e - 1) << 23)
                        else:
                            b = (((b + 1) >> 1) + ((e - 1) << 23)) & -2
                    else:
                        if op == _DIV and b <= infinity:
                            b = infinity - b  # swaps zero and infinity, as a reciprocal does
                        if b < infinity and c < infinity:
                            b = 0
                        elif b and c and b <= infinity and c <= infinity:
                            b = infinity
                        else:
                            b = infinity + _HALF
                    b |= head
                    c = total
                # end
                if not op & _SUMS:
                    break
                # if ADD SUB MUL_ADD MUL_SUB
                # b = c + b or c - b, with six guard bits. The shift that aligns the smaller rounds
                # down, so what it drops only matters when the rest looks like a tie.
                b = op << 31 ^ b
                gap = (c >> 23 & 255) - (b >> 23 & 255)
                if gap >> 5:
                    if gap >> 8:
                        gap = 0 - gap
                        head = b
                        b = c
                        c = head
                    if gap >> 5:
                        gap = 31
                head = c
                opposite = (b ^ c) >> 31 & 1
                b = (b & _FRACTION | _HIDDEN) << 6
                c = c & _FRACTION | _HIDDEN
                if not ((head >> 23) + 32) & 192:  # an exponent near either end
                    e = head >> 23 & 255
                    if e == 255:
                        if not gap and (opposite or b != _HIDDEN << 6):
                            c |= _HALF
                            head |= _HALF
                        b = 0
                    elif not e:
                        c -= _HIDDEN
                        b -= _HIDDEN << 6
                    elif e == gap:
                        b = (b - (_HIDDEN << 6)) << 1
                head -= c
                c <<= 6
                if opposite:
                    b = 0 - b
                    c = (b >> gap) + c
                    if c >> 29 ^ 1:
                        if c < 0:
                            c = 0 - c
                            head ^= sign
                        elif not c:
                            head = 0
                        while not c >> 29 and head >> 23 & 255:
                            c <<= 1
                            head -= _HIDDEN
                else:
                    c = (b >> gap) + c
                    if c >> 30:
                        c = (c & 1) << 1 | c
                        c >>= 1
                        head += _HIDDEN
                        if not ((head >> 23) + 2) & 255:  # overflow
                            c = _HIDDEN << 6
                c += 32
                if c & 63 or ((1 << gap) - 1) & b:
                    b = (c >> 6) + head
                else:
                    b = ((c >> 6) + head) & -2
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
            continue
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
