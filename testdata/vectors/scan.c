// A search for the bytes that end a field of text, by intrinsics. A bitmask gives their positions.
#include "kernel.h"

enum { BYTES = 16384 };
static uint8_t text[BYTES];

static void prepare(void) {
  for (int i = 0; i < BYTES; i++) text[i] = random32() % 40 ? 'a' + random32() % 26 : ",\"\n\t"[random32() % 4];
}

MEASURED void with_vectors(void *out) {
  uint16_t *found = out;
  for (int i = 0; i < BYTES; i += 16) {
    v128_t bytes = wasm_v128_load(&text[i]);
    v128_t commas = wasm_i8x16_eq(bytes, wasm_i8x16_splat(','));
    v128_t quotes = wasm_i8x16_eq(bytes, wasm_i8x16_splat('"'));
    v128_t controls = wasm_u8x16_lt(bytes, wasm_i8x16_splat(' '));
    uint32_t mask = wasm_i8x16_bitmask(wasm_v128_or(wasm_v128_or(commas, quotes), controls));
    for (; mask != 0; mask &= mask - 1) *found++ = i + __builtin_ctz(mask);
  }
}

REFERENCE void with_scalars(void *out) {
  uint16_t *found = out;
  for (int i = 0; i < BYTES; i++)
    if (text[i] == ',' || text[i] == '"' || text[i] < ' ') *found++ = i;
}

KERNEL(24000, BYTES * sizeof(uint16_t))
