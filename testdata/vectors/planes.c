// Splitting pixels of three bytes into planes, by intrinsics. Each shuffle picks single bytes from two vectors.
#include "kernel.h"

enum { PIXELS = 4096 };
static uint8_t pixels[PIXELS][3];

static void prepare(void) {
  for (int i = 0; i < 3 * PIXELS; i++) pixels[i / 3][i % 3] = random32();
}

MEASURED void with_vectors(void *out) {
  uint8_t(*planes)[PIXELS] = out;
  for (int i = 0; i < PIXELS; i += 16) {
    const v128_t *from = (const v128_t *)pixels[i];
    v128_t a = wasm_v128_load(from), b = wasm_v128_load(from + 1), c = wasm_v128_load(from + 2);
    v128_t red = wasm_i8x16_shuffle(a, b, 0, 3, 6, 9, 12, 15, 18, 21, 24, 27, 30, 0, 0, 0, 0, 0);
    v128_t green = wasm_i8x16_shuffle(a, b, 1, 4, 7, 10, 13, 16, 19, 22, 25, 28, 31, 0, 0, 0, 0, 0);
    v128_t blue = wasm_i8x16_shuffle(a, b, 2, 5, 8, 11, 14, 17, 20, 23, 26, 29, 0, 0, 0, 0, 0, 0);
    wasm_v128_store(&planes[0][i], wasm_i8x16_shuffle(red, c, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 17, 20, 23, 26, 29));
    wasm_v128_store(&planes[1][i], wasm_i8x16_shuffle(green, c, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 18, 21, 24, 27, 30));
    wasm_v128_store(&planes[2][i], wasm_i8x16_shuffle(blue, c, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 16, 19, 22, 25, 28, 31));
  }
}

REFERENCE void with_scalars(void *out) {
  uint8_t(*planes)[PIXELS] = out;
  for (int i = 0; i < 3 * PIXELS; i++) planes[i % 3][i / 3] = pixels[i / 3][i % 3];
}

KERNEL(50000, sizeof pixels)
