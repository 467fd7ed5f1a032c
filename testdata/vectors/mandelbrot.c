// The Mandelbrot set on pairs of doubles, by intrinsics. A comparison masks the lanes that have escaped.
#include "kernel.h"

enum { SIDE = 64, MOST = 100 };
static double reals[SIDE], imaginaries[SIDE];

static void prepare(void) {
  for (int i = 0; i < SIDE; i++) reals[i] = 3.0 * i / SIDE - 2, imaginaries[i] = 2.5 * i / SIDE - 1.25;
}

MEASURED void with_vectors(void *out) {
  int64_t(*counts)[SIDE] = out;
  for (int row = 0; row < SIDE; row++)
    for (int column = 0; column < SIDE; column += 2) {
      v128_t real = wasm_v128_load(&reals[column]), imaginary = wasm_f64x2_splat(imaginaries[row]);
      v128_t x = real, y = imaginary, count = wasm_i64x2_splat(0), inside = wasm_i64x2_splat(-1);
      for (int step = 0; step < MOST; step++) {
        v128_t xx = wasm_f64x2_mul(x, x), yy = wasm_f64x2_mul(y, y), xy = wasm_f64x2_mul(x, y);
        inside = wasm_v128_and(inside, wasm_f64x2_le(wasm_f64x2_add(xx, yy), wasm_f64x2_splat(4)));
        if (!wasm_v128_any_true(inside)) break;
        count = wasm_i64x2_sub(count, inside);
        x = wasm_f64x2_add(wasm_f64x2_sub(xx, yy), real);
        y = wasm_f64x2_add(wasm_f64x2_add(xy, xy), imaginary);
      }
      wasm_v128_store(&counts[row][column], count);
    }
}

REFERENCE void with_scalars(void *out) {
  int64_t(*counts)[SIDE] = out;
  for (int row = 0; row < SIDE; row++)
    for (int column = 0; column < SIDE; column++) {
      double x = reals[column], y = imaginaries[row];
      while (counts[row][column] < MOST && x * x + y * y <= 4) {
        double xy = x * y;
        x = x * x - y * y + reals[column];
        y = xy + xy + imaginaries[row];
        counts[row][column]++;
      }
    }
}

KERNEL(200, SIDE * SIDE * sizeof(int64_t))
