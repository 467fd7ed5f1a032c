"""A simulation of a factory's line, tick by tick: classes, inheritance, properties and polymorphic calls."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass


@dataclass
class Part:
    serial: int
    started: int
    flaws: int = 0


class Dice:
    def __init__(self, seed: int) -> None:
        self.state = seed

    def roll(self, sides: int) -> int:
        self.state = (self.state * 75 + 74) % 65537
        return self.state % sides


class Station:
    capacity = 4
    duration = 1

    def __init__(self, dice: Dice, following: Station | None = None) -> None:
        self.dice = dice
        self.following = following
        self.waiting: deque[Part] = deque()
        self.progress = 0

    @property
    def is_full(self) -> bool:
        return len(self.waiting) >= self.capacity

    def accept(self, part: Part) -> None:
        self.waiting.append(part)

    def tick(self, now: int) -> None:
        if not self.waiting:
            return
        self.progress += 1
        is_blocked = self.following is not None and self.following.is_full
        if self.progress >= self.duration and not is_blocked:
            self.progress = 0
            self.finish(self.waiting.popleft(), now)

    def finish(self, part: Part, now: int) -> None:
        if self.following is not None:
            self.following.accept(part)


class Supply(Station):
    made = 0

    def tick(self, now: int) -> None:
        if not self.is_full and self.dice.roll(3) == 0:
            self.made += 1
            self.accept(Part(self.made, now))
        super().tick(now)


class Lathe(Station):
    duration = 2

    def finish(self, part: Part, now: int) -> None:
        if self.dice.roll(8) == 0:
            part.flaws += 1
        super().finish(part, now)


class Inspection(Station):
    capacity = 8

    def finish(self, part: Part, now: int) -> None:
        if part.flaws == 0:
            super().finish(part, now)
        elif self.dice.roll(2):
            part.flaws -= 1
            self.accept(part)


class Store(Station):
    shipped = 0
    delay = 0

    def finish(self, part: Part, now: int) -> None:
        self.shipped += 1
        self.delay += now - part.started


def work(size: int) -> int:
    dice = Dice(size)
    store = Store(dice)
    line: list[Station] = [store]
    for kind in (Inspection, Lathe, Station, Inspection, Lathe, Lathe, Supply):
        line.append(kind(dice, line[-1]))
    for now in range(size):
        for station in line:
            station.tick(now)
    return store.shipped * 1000 + store.delay
