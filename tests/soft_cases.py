"""Operands that strain a soft float, as float32 arrays of pairs."""

import numpy as np


def _floats(sign, exponent, fraction):
    bits = np.asarray(sign, np.int64) << 31 | np.asarray(exponent, np.int64) << 23 | fraction
    return bits.astype(np.uint32).view(np.float32)


def edge_pairs():
    """All pairs of zeros, subnormals, infinities, NaNs and values at each short path's limits."""
    exponents = [0, 1, 2, 24, 25, 26, 31, 32, 61, 62, 63, 64, 101, 102, 103, 104, 126, 127, 128]
    exponents += [150, 189, 190, 191, 192, 223, 224, 253, 254, 255]
    fractions = [0, 1, 3, 0x400000, 0x400001, 0x7FFFFE, 0x7FFFFF]
    values = _floats(*np.meshgrid([0, 1], exponents, fractions)).ravel()
    return np.stack(np.meshgrid(values, values), axis=-1).reshape(-1, 2)


def random_pairs(count, seed):
    """Uniform bit patterns seldom tie, cancel or just underflow, so most of these are slanted."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return np.choose(rng.integers(len(choices), size=count), choices)

    def between(low, high):
        return rng.integers(low, high + 1, count)

    def fraction():
        bits, shift = between(0, 0x7FFFFF), between(0, 23)
        short = bits >> shift << shift
        return pick(bits, bits, short, short, bits >> shift, 0x7FFFFF - (bits >> shift))

    first = pick(between(0, 255), between(64, 191), between(120, 134), between(0, 30))
    near = between(-26, 26)
    second = pick(
        between(0, 255),
        first + near,
        first + between(-1, 1),
        pick(127 - first, 381 - first, first + 127, first - 127) + pick(near, between(-1, 1)),
    )
    f = fraction()
    g = pick(fraction(), fraction(), fraction(), (f + between(-3, 3)) & 0x7FFFFF)
    a, b = _floats(between(0, 1), first, f), _floats(between(0, 1), second.clip(0, 255), g)
    return np.stack([a, b], axis=-1)
