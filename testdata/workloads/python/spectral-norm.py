"""The largest singular value of a matrix, by the power method: a small function in an inner loop."""

from math import sqrt


def entry(i: int, j: int) -> float:
    return 1.0 / ((i + j) * (i + j + 1) // 2 + i + 1)


def times(vector: list[float]) -> list[float]:
    product = []
    for i in range(len(vector)):
        total = 0.0
        for j, x in enumerate(vector):
            total += entry(i, j) * x
        product.append(total)
    return product


def times_transposed(vector: list[float]) -> list[float]:
    return [sum(entry(j, i) * x for j, x in enumerate(vector)) for i in range(len(vector))]


def work(size: int) -> int:
    u = [1.0] * size
    v = u
    for _ in range(10):
        v = times_transposed(times(u))
        u = times_transposed(times(v))
    uv = sum(a * b for a, b in zip(u, v))
    vv = sum(b * b for b in v)
    return round(sqrt(uv / vv) * 1e9)
