"""Five bodies under gravity: floats in the attributes of objects."""

from itertools import combinations
from math import sqrt


class Body:
    def __init__(self, position: tuple[float, float, float], speed: tuple[float, float, float], mass: float) -> None:
        self.x, self.y, self.z = position
        self.vx, self.vy, self.vz = speed
        self.mass = mass


def solar_system() -> list[Body]:
    bodies = [Body((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 40.0)]
    for i in range(1, 5):
        radius = 4.0 * i + 1
        bodies.append(Body((radius, 0.25 * i, -0.125 * i), (0.0, sqrt(40 / radius), 0.01 * i), 0.04 / i))
    return bodies


def advance(bodies: list[Body], pairs: list[tuple[Body, Body]], dt: float) -> None:
    for a, b in pairs:
        dx = a.x - b.x
        dy = a.y - b.y
        dz = a.z - b.z
        squared = dx * dx + dy * dy + dz * dz
        scale = dt / (squared * sqrt(squared))
        pull = b.mass * scale
        a.vx -= dx * pull
        a.vy -= dy * pull
        a.vz -= dz * pull
        pull = a.mass * scale
        b.vx += dx * pull
        b.vy += dy * pull
        b.vz += dz * pull
    for body in bodies:
        body.x += dt * body.vx
        body.y += dt * body.vy
        body.z += dt * body.vz


def energy(bodies: list[Body], pairs: list[tuple[Body, Body]]) -> float:
    kinetic = sum(0.5 * b.mass * (b.vx**2 + b.vy**2 + b.vz**2) for b in bodies)
    potential = sum(a.mass * b.mass / sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2 + (a.z - b.z) ** 2) for a, b in pairs)
    return kinetic - potential


def work(size: int) -> int:
    bodies = solar_system()
    pairs = list(combinations(bodies, 2))
    for _ in range(size):
        advance(bodies, pairs, 0.01)
    return round(energy(bodies, pairs) * 1e9)
