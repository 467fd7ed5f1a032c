// A filter that sharpens and brightens an image of bytes, by intrinsics. It widens, multiplies, saturates and narrows.
#include "kernel.h"

enum { WIDTH = 256, HEIGHT = 64, GAIN = 20000, BRIGHTER = 9 };
static uint8_t image[HEIGHT + 2][WIDTH + 2];

static void prepare(void) {
  for (int y = 0; y < HEIGHT + 2; y++)
    for (int x = 0; x < WIDTH + 2; x++) image[y][x] = x + y + random32() % 64;
}

static v128_t sharpen_half(v128_t center, v128_t around) {
  v128_t edge = wasm_i16x8_sub(wasm_i16x8_shl(center, 2), around);
  return wasm_i16x8_add_sat(center, wasm_i16x8_q15mulr_sat(edge, wasm_i16x8_splat(GAIN)));
}

MEASURED void with_vectors(void *out) {
  uint8_t(*to)[WIDTH] = out;
  for (int y = 0; y < HEIGHT; y++)
    for (int x = 0; x < WIDTH; x += 16) {
      const uint8_t *neighbors[] = {&image[y][x + 1], &image[y + 1][x], &image[y + 1][x + 2], &image[y + 2][x + 1]};
      v128_t low = wasm_i16x8_splat(0), high = low;
      for (int i = 0; i < 4; i++) {
        v128_t pixels = wasm_v128_load(neighbors[i]);
        low = wasm_i16x8_add(low, wasm_u16x8_extend_low_u8x16(pixels));
        high = wasm_i16x8_add(high, wasm_u16x8_extend_high_u8x16(pixels));
      }
      v128_t center = wasm_v128_load(&image[y + 1][x + 1]);
      low = sharpen_half(wasm_u16x8_extend_low_u8x16(center), low);
      high = sharpen_half(wasm_u16x8_extend_high_u8x16(center), high);
      wasm_v128_store(&to[y][x], wasm_u8x16_add_sat(wasm_u8x16_narrow_i16x8(low, high), wasm_i8x16_splat(BRIGHTER)));
    }
}

REFERENCE void with_scalars(void *out) {
  uint8_t(*to)[WIDTH] = out;
  for (int y = 0; y < HEIGHT; y++)
    for (int x = 0; x < WIDTH; x++) {
      int center = image[y + 1][x + 1];
      int edge = 4 * center - image[y][x + 1] - image[y + 1][x] - image[y + 1][x + 2] - image[y + 2][x + 1];
      int value = center + ((edge * GAIN + 0x4000) >> 15);
      value = (value < 0 ? 0 : value) + BRIGHTER;
      to[y][x] = value > 255 ? 255 : value;
    }
}

KERNEL(11000, WIDTH * HEIGHT)
