"""A pipeline of generators, and a search for queens' places that yields from itself."""

from collections.abc import Callable, Iterable, Iterator


def hailstones(n: int) -> Iterator[int]:
    while n != 1:
        yield n
        n = 3 * n + 1 if n % 2 else n // 2


def keep(wanted: Callable[[int], bool], numbers: Iterable[int]) -> Iterator[int]:
    for n in numbers:
        if wanted(n):
            yield n


def differences(numbers: Iterable[int]) -> Iterator[int]:
    previous = 0
    for n in numbers:
        yield n - previous
        previous = n


def queens(width: int, placed: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
    row = len(placed)
    if row == width:
        yield placed
        return
    for column in range(width):
        if all(other != column and abs(other - column) != row - at for at, other in enumerate(placed)):
            yield from queens(width, (*placed, column))


def work(size: int) -> int:
    total = 0
    for start in range(1, size):
        total += sum(abs(step) for step in differences(keep(lambda n: n % 3 != 0, hailstones(start))))
        if start % 100 == 0:
            total += sum(board[0] for board in queens(6))
    return total
