// The number of bits in which strings differ, by intrinsics. It counts the bits of bytes, and adds pairs of lanes.
#include "kernel.h"

enum { STRINGS = 128, BYTES = 128 };
static uint8_t strings[STRINGS][BYTES], wanted[BYTES];

static void prepare(void) {
  for (int i = 0; i < STRINGS * BYTES; i++) strings[i / BYTES][i % BYTES] = random32();
  for (int i = 0; i < BYTES; i++) wanted[i] = random32();
}

MEASURED void with_vectors(void *out) {
  for (int n = 0; n < STRINGS; n++) {
    v128_t counts = wasm_i8x16_splat(0);
    for (int i = 0; i < BYTES; i += 16) {
      v128_t differences = wasm_v128_xor(wasm_v128_load(&strings[n][i]), wasm_v128_load(&wanted[i]));
      counts = wasm_i8x16_add(counts, wasm_i8x16_popcnt(differences));
    }
    v128_t sums = wasm_u32x4_extadd_pairwise_u16x8(wasm_u16x8_extadd_pairwise_u8x16(counts));
    sums = wasm_i32x4_add(sums, wasm_i32x4_shuffle(sums, sums, 2, 3, 0, 1));
    ((uint32_t *)out)[n] = wasm_i32x4_extract_lane(sums, 0) + wasm_i32x4_extract_lane(sums, 1);
  }
}

REFERENCE void with_scalars(void *out) {
  for (int n = 0; n < STRINGS; n++)
    for (int i = 0; i < BYTES; i++) ((uint32_t *)out)[n] += __builtin_popcount(strings[n][i] ^ wanted[i]);
}

KERNEL(50000, STRINGS * sizeof(uint32_t))
