"""The parts of Python that stress a compiler of its bytecode. work(size) returns a checksum of all that it sees.

CPython rewrites an instruction to suit the types that it meets. So each part changes its types as the rounds go on,
and a run with more rounds than the training had also does things that the training never saw.
"""

import sys
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

LATE = 60
scale: Any = 3


def operators(turn: int) -> Any:
    kinds: list[Any] = [7, 2.5, "ab", [1], (2,), 1 << 70, True, 1j]
    a = kinds[turn // 12 % len(kinds)]
    seen = []
    for i in range(40):
        total = a + a
        total += a * 2
        seen.append((total == a, not total, i * scale, -i // 7, -i % 7, i < 20.5))
    return seen, total


def containers(turn: int) -> Any:
    items: Any = [list(range(9)), tuple(range(9)), "abcdefghi", dict(enumerate("rstuvwxyz")), range(9)][turn // 20 % 5]
    first, second, *rest = items
    found = [items[i % 9] for i in range(30)]
    return first, second, rest, found, {k: v for k, v in zip(items, found) if k not in rest}, f"{turn:>4}{first!r}"


def echo(limit: int) -> Generator[int, int | None, str]:
    try:
        for n in range(limit):
            try:
                n += (yield n) or 0
            except KeyError:
                yield -n
    finally:
        limit = -limit
    return f"done {limit}"


def relay(limit: int) -> Generator[Any, int | None, None]:
    yield (yield from echo(limit))


class Pause:
    def __await__(self) -> Generator[str, int, int]:
        return (yield "paused")


async def add_up(count: int) -> int:
    return sum([await Pause() for _ in range(count)])


def generators(turn: int) -> Any:
    running = relay(20)
    seen = [next(running), running.send(turn), running.throw(KeyError()), *relay(turn % 7 + 10)]
    running.close()
    task = add_up(12)
    try:
        seen.append(task.send(None))
        while True:
            seen.append(task.send(len(seen)))
    except StopIteration as stop:
        return seen, stop.value


@contextmanager
def noting(notes: list[Any]) -> Iterator[None]:
    try:
        yield
    except ZeroDivisionError as error:
        notes.append(str(error))
    finally:
        notes.append("left")


def descend(depth: int, divisor: Any) -> Any:
    try:
        return descend(depth - 1, divisor) + 1 if depth else 100 // divisor
    except TypeError as error:
        raise ValueError(depth) from error


def exceptions(turn: int) -> Any:
    notes: list[Any] = []
    for i in range(20):
        try:
            with noting(notes):
                notes.append(descend(i % 4, None if turn > LATE and i == 13 else i % 5))
            if i % 6 == 0:
                continue
        except ValueError as error:
            notes.append((error.args, type(error.__cause__).__name__, error.__traceback__.tb_lineno))
            break
        finally:
            notes.append(i)
    try:
        raise ExceptionGroup("both", [KeyError(turn), OSError()])
    except* KeyError as group:
        notes.append(group.exceptions)
    except* OSError:
        notes.append("os")
    return notes


def closures(turn: int) -> Any:
    def counter(step: int, /, *more: int, start: int = 0, **named: int) -> Callable[[], int]:
        def advance() -> int:
            nonlocal start
            start += step + len(more) + len(named)
            return start

        return advance

    counters = [counter(1), counter(2, 3, start=turn), counter(*range(1, 4), **{"a": 1}), lambda: turn]
    if turn > LATE:
        counters += [int, [4, 5].__len__]
    return [counters[i % len(counters)]() for i in range(40)]


class Shape:
    sides = 0

    def area(self) -> Any:
        return self.sides


class Square(Shape):
    __match_args__ = ("side",)

    def __init__(self, side: int) -> None:
        self.side = side

    def area(self) -> Any:
        return super().area() + self.side**2


class Lazy(Shape):
    side = property(lambda self: 11)

    def __getattr__(self, name: str) -> str:
        return name


class Slotted:
    __slots__ = ("side",)

    def __init__(self) -> None:
        self.side = 0.5

    def area(self) -> Any:
        return -self.side


def classes(turn: int) -> Any:
    shapes: list[Any] = [Square(turn), Square(2), Lazy(), Slotted()][: 1 + turn // 25]
    seen = []
    for i in range(40):
        shape = shapes[i % len(shapes)]
        # These changes make inline caches stale in the middle of a hot loop.
        if turn > LATE and i == 20:
            Shape.sides = turn
            shapes[0].area = lambda: "own"
        seen.append((shape.area(), shape.side))
        match shape:
            case Square(2):
                seen.append("small")
            case Lazy(missing=name):
                seen.append(name)
    return seen


def made_at_run_time(turn: int) -> Any:
    # Each function is freed before the next is made, so the next is likely to get its address.
    operator = "+-*^|"[turn // 30 % 5]
    step = 5 if turn <= LATE else turn % 9
    source = f"def made(n):\n t = 1\n for i in range(n): t = (t {operator} i) % 1009 + {step}\n return t"
    names: dict[str, Any] = {}
    exec(compile(source, "made", "exec"), names)
    return names.pop("made")(60), eval(f"[x {operator} 2 for x in range(20)]")


def count_to(limit: int, midway: Callable[[], None]) -> int:
    total = 0
    for i in range(limit):
        if i == limit // 2:
            midway()
        total += i
    return total


def tracing(turn: int) -> Any:
    events = []

    def tracer(frame: FrameType, event: str, argument: Any) -> Any:
        events.append((event, frame.f_lineno, frame.f_locals.get("i")))
        if frame.f_locals.get("i") == 25:
            frame.f_locals["total"] = 1000
        return tracer

    # Tracing rewrites the opcodes of a function that is running.
    def begin() -> None:
        if turn > LATE and turn % 4 == 0:
            sys._getframe(1).f_trace = tracer
            sys.settrace(tracer)

    total = count_to(40, begin)
    sys.settrace(None)
    return total, events


PARTS = [operators, containers, generators, exceptions, closures, classes, made_at_run_time, tracing]


def work(size: int) -> int:
    global scale
    checksum = 0
    for turn in range(size):
        if turn == LATE + 10:
            scale = 0.25
        for part in PARTS:
            checksum = zlib.crc32(repr(part(turn)).encode(), checksum)
    return checksum
