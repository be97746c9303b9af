"""The Kalman filter and RLS as textbooks give them, on lists: `bench`'s baseline without ulab."""

Vector = list[float]
Matrix = list[Vector]


def inner(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def times_transpose(A: Matrix, B: Matrix) -> Matrix:
    return [[inner(a, b) for b in B] for a in A]


def times(A: Matrix, B: Matrix) -> Matrix:
    return times_transpose(A, list(zip(*B)))  # type: ignore[arg-type]


def add(A: Matrix, B: Matrix) -> Matrix:
    return [[a + b for a, b in zip(p, q)] for p, q in zip(A, B)]


def inv(S: Matrix) -> Matrix:
    """Gauss-Jordan, which needs no pivoting on a positive definite matrix."""
    n = len(S)
    rows = [S[i] + [float(i == j) for j in range(n)] for i in range(n)]
    for i in range(n):
        pivot = rows[i][i]
        top = rows[i] = [value / pivot for value in rows[i]]
        for j in range(n):
            if j != i:
                factor = rows[j][i]
                rows[j] = [a - factor * b for a, b in zip(rows[j], top)]
    return [row[n:] for row in rows]


def apply(A: Matrix, x: Vector) -> Vector:
    return [inner(row, x) for row in A]


def propagate(P: Matrix, F: Matrix, Q: Matrix) -> Matrix:
    return add(times_transpose(times(F, P), F), Q)


def innovation(z: Vector, H: Matrix, x: Vector) -> Vector:
    return [reading - inner(row, x) for reading, row in zip(z, H)]


def update(x: Vector, P: Matrix, y: Vector, H: Matrix, R: Matrix) -> tuple[Vector, Matrix]:
    HP = times(H, P)
    K = times(times_transpose(P, H), inv(add(times_transpose(HP, H), R)))
    x = [value + inner(gain, y) for value, gain in zip(x, K)]
    return x, [[a - b for a, b in zip(p, q)] for p, q in zip(P, times(K, HP))]


def learn(
    w: Vector, P: Matrix, h: Vector, y: float, forgetting: float, noise: float
) -> tuple[Vector, Matrix]:
    """One step of RLS with one output. `noise` is its variance times `forgetting`."""
    Ph = apply(P, h)
    scale = noise + inner(h, Ph)
    k = [value / scale for value in Ph]
    error = y - inner(h, w)
    w = [value + gain * error for value, gain in zip(w, k)]
    return w, [[(p - a * b) / forgetting for p, b in zip(row, Ph)] for row, a in zip(P, k)]


def forget(P: Matrix, forgetting: float) -> Matrix:
    return [[value / forgetting for value in row] for row in P]
