"""Recursive calls: Fibonacci's function, Takeuchi's and Ackermann's."""


def fibonacci(n: int) -> int:
    if n < 2:
        return n
    return fibonacci(n - 1) + fibonacci(n - 2)


def takeuchi(x: int, y: int, z: int) -> int:
    if y >= x:
        return z
    return takeuchi(takeuchi(x - 1, y, z), takeuchi(y - 1, z, x), takeuchi(z - 1, x, y))


def ackermann(m: int, n: int) -> int:
    if m == 0:
        return n + 1
    if n == 0:
        return ackermann(m - 1, 1)
    return ackermann(m - 1, ackermann(m, n - 1))


def work(size: int) -> int:
    return fibonacci(size) + takeuchi(size - 8, size // 2, size // 4) + ackermann(2, 5 * size)
