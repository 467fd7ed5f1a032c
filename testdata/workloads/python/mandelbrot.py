"""Points of the Mandelbrot set: floats in locals."""


def escape_time(cr: float, ci: float, limit: int) -> int:
    zr = zi = 0.0
    for step in range(limit):
        zr, zi = zr * zr - zi * zi + cr, 2.0 * zr * zi + ci
        if zr * zr + zi * zi > 4.0:
            return step
    return limit


def work(size: int) -> int:
    checksum = 0
    for row in range(size):
        ci = 2 * row / size - 1
        for column in range(size):
            checksum = (checksum * 31 + escape_time(2 * column / size - 1.5, ci, 50)) & 0xFFFFFF
    return checksum
