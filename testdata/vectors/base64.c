// Encoding in base 64, by intrinsics. A shuffle spreads the bytes, and a swizzle looks up each digit's range.
#include "kernel.h"

enum { GROUPS = 4096 };
static uint8_t data[3 * GROUPS + 4];

static void prepare(void) {
  for (size_t i = 0; i < sizeof data; i++) data[i] = random32();
}

MEASURED void with_vectors(void *out) {
  const v128_t offsets = wasm_i8x16_const('a' - 26, '0' - 52, '0' - 52, '0' - 52, '0' - 52, '0' - 52, '0' - 52,
                                          '0' - 52, '0' - 52, '0' - 52, '0' - 52, '+' - 62, '/' - 63, 'A', 0, 0);
  for (int group = 0; group < GROUPS; group += 4) {
    v128_t bytes = wasm_v128_load(&data[3 * group]);
    // Each lane gets its 24 bits as one number, and each byte of it then gets 6 of those.
    v128_t bits = wasm_i8x16_shuffle(bytes, bytes, 2, 1, 0, 0, 5, 4, 3, 3, 8, 7, 6, 6, 11, 10, 9, 9);
    v128_t first = wasm_v128_and(wasm_u32x4_shr(bits, 18), wasm_i32x4_splat(63));
    v128_t second = wasm_v128_and(wasm_u32x4_shr(bits, 4), wasm_i32x4_splat(63 << 8));
    v128_t third = wasm_v128_and(wasm_i32x4_shl(bits, 10), wasm_i32x4_splat(63 << 16));
    v128_t fourth = wasm_v128_and(wasm_i32x4_shl(bits, 24), wasm_i32x4_splat(63 << 24));
    v128_t digits = wasm_v128_or(wasm_v128_or(first, second), wasm_v128_or(third, fourth));

    v128_t range = wasm_u8x16_sub_sat(digits, wasm_i8x16_splat(51));
    range = wasm_v128_bitselect(wasm_i8x16_splat(13), range, wasm_i8x16_lt(digits, wasm_i8x16_splat(26)));
    wasm_v128_store((uint8_t *)out + 4 * group, wasm_i8x16_add(digits, wasm_i8x16_swizzle(offsets, range)));
  }
}

REFERENCE void with_scalars(void *out) {
  const char *alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  char *to = out;
  for (int group = 0; group < GROUPS; group++) {
    uint32_t bits = data[3 * group] << 16 | data[3 * group + 1] << 8 | data[3 * group + 2];
    for (int shift = 18; shift >= 0; shift -= 6) *to++ = alphabet[bits >> shift & 63];
  }
}

KERNEL(12000, 4 * GROUPS)
