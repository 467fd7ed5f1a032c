// A hash with eight sums of 64 bits, by intrinsics. Each takes in the product of a word's halves, and after every block
// is scrambled by a whole multiplication.
#include "kernel.h"

enum { SUMS = 8, STRIPES = 16, BLOCKS = 16 };
static const uint64_t ODD = 0x9e3779b97f4a7c15u;
static uint64_t words[BLOCKS][STRIPES][SUMS], keys[STRIPES + SUMS];

static uint64_t random64(void) {
  uint64_t high = random32();
  return high << 32 | random32();
}

static void prepare(void) {
  for (int i = 0; i < STRIPES + SUMS; i++) keys[i] = random64();
  for (int block = 0; block < BLOCKS; block++)
    for (int i = 0; i < STRIPES * SUMS; i++) words[block][i / SUMS][i % SUMS] = random64();
}

MEASURED void with_vectors(void *out) {
  v128_t sums[SUMS / 2] = {0};
  for (int block = 0; block < BLOCKS; block++) {
    for (int stripe = 0; stripe < STRIPES; stripe++)
      for (int i = 0; i < SUMS / 2; i++) {
        v128_t pair = wasm_v128_load(&words[block][stripe][2 * i]);
        v128_t keyed = wasm_v128_xor(pair, wasm_v128_load(&keys[stripe + 2 * i]));
        v128_t product = wasm_i64x2_mul(wasm_v128_and(keyed, wasm_i64x2_splat(0xffffffff)), wasm_u64x2_shr(keyed, 32));
        sums[i] = wasm_i64x2_add(sums[i], wasm_i64x2_add(product, wasm_i64x2_shuffle(pair, pair, 1, 0)));
      }
    for (int i = 0; i < SUMS / 2; i++)
      sums[i] = wasm_i64x2_mul(wasm_v128_xor(sums[i], wasm_u64x2_shr(sums[i], 47)), wasm_i64x2_splat(ODD));
  }
  for (int i = 0; i < SUMS / 2; i++) wasm_v128_store((uint64_t *)out + 2 * i, sums[i]);
}

REFERENCE void with_scalars(void *out) {
  uint64_t *sums = out;
  for (int block = 0; block < BLOCKS; block++) {
    for (int stripe = 0; stripe < STRIPES; stripe++)
      for (int i = 0; i < SUMS; i++) {
        uint64_t keyed = words[block][stripe][i] ^ keys[stripe + i];
        sums[i] += (keyed & 0xffffffff) * (keyed >> 32) + words[block][stripe][i ^ 1];
      }
    for (int i = 0; i < SUMS; i++) sums[i] = (sums[i] ^ sums[i] >> 47) * ODD;
  }
}

KERNEL(50000, SUMS * sizeof(uint64_t))
