// The key stream of the cipher ChaCha20, by intrinsics. Each row of a block is one vector, so every round shuffles.
#include "kernel.h"

enum { BLOCKS = 64, COUNTER = 12, AT_ONCE = 2 };
static uint32_t initial[16];

static void prepare(void) {
  for (int i = 0; i < 16; i++) initial[i] = random32();
}

#define ROTATE(x, n) wasm_v128_or(wasm_i32x4_shl(x, n), wasm_u32x4_shr(x, 32 - (n)))
#define ROTATE16(x) wasm_i16x8_shuffle(x, x, 1, 0, 3, 2, 5, 4, 7, 6)
#define ROTATE8(x) wasm_i8x16_shuffle(x, x, 3, 0, 1, 2, 7, 4, 5, 6, 11, 8, 9, 10, 15, 12, 13, 14)
#define TURN(x, n) wasm_i32x4_shuffle(x, x, (n) % 4, ((n) + 1) % 4, ((n) + 2) % 4, ((n) + 3) % 4)

static inline void mix_rows(v128_t *r) {
  r[0] = wasm_i32x4_add(r[0], r[1]), r[3] = wasm_v128_xor(r[3], r[0]), r[3] = ROTATE16(r[3]);
  r[2] = wasm_i32x4_add(r[2], r[3]), r[1] = wasm_v128_xor(r[1], r[2]), r[1] = ROTATE(r[1], 12);
  r[0] = wasm_i32x4_add(r[0], r[1]), r[3] = wasm_v128_xor(r[3], r[0]), r[3] = ROTATE8(r[3]);
  r[2] = wasm_i32x4_add(r[2], r[3]), r[1] = wasm_v128_xor(r[1], r[2]), r[1] = ROTATE(r[1], 7);
}

MEASURED void with_vectors(void *out) {
  uint32_t(*to)[16] = out;
  for (int block = 0; block < BLOCKS; block += AT_ONCE) {
    v128_t start[AT_ONCE][4], rows[AT_ONCE][4];
    for (int n = 0; n < AT_ONCE; n++) {
      for (int i = 0; i < 4; i++) start[n][i] = wasm_v128_load(&initial[4 * i]);
      start[n][3] = wasm_i32x4_replace_lane(start[n][3], 0, block + n);
      for (int i = 0; i < 4; i++) rows[n][i] = start[n][i];
    }
    for (int round = 0; round < 10; round++)
      for (int n = 0; n < AT_ONCE; n++) {
        v128_t *r = rows[n];
        mix_rows(r);
        r[1] = TURN(r[1], 1), r[2] = TURN(r[2], 2), r[3] = TURN(r[3], 3);
        mix_rows(r);
        r[1] = TURN(r[1], 3), r[2] = TURN(r[2], 2), r[3] = TURN(r[3], 1);
      }
    for (int n = 0; n < AT_ONCE; n++)
      for (int i = 0; i < 4; i++) wasm_v128_store(&to[block + n][4 * i], wasm_i32x4_add(rows[n][i], start[n][i]));
  }
}

REFERENCE void mix_words(uint32_t *x, int a, int b, int c, int d) {
  x[a] += x[b], x[d] = __builtin_rotateleft32(x[d] ^ x[a], 16);
  x[c] += x[d], x[b] = __builtin_rotateleft32(x[b] ^ x[c], 12);
  x[a] += x[b], x[d] = __builtin_rotateleft32(x[d] ^ x[a], 8);
  x[c] += x[d], x[b] = __builtin_rotateleft32(x[b] ^ x[c], 7);
}

REFERENCE void with_scalars(void *out) {
  uint32_t(*to)[16] = out;
  for (int block = 0; block < BLOCKS; block++) {
    uint32_t *x = to[block];
    memcpy(x, initial, sizeof initial);
    x[COUNTER] = block;
    // The rounds take the columns and the diagonals in turn.
    for (int round = 0; round < 20; round++)
      for (int i = 0, slant = round % 2; i < 4; i++)
        mix_words(x, i, 4 + (i + slant) % 4, 8 + (i + 2 * slant) % 4, 12 + (i + 3 * slant) % 4);
    for (int i = 0; i < 16; i++) x[i] += i == COUNTER ? block : initial[i];
  }
}

KERNEL(8000, BLOCKS * sizeof initial)
