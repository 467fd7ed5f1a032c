// The product of two matrices of floats, by intrinsics. A tile of 4 by 8 sums stays in registers.
#include "kernel.h"

enum { N = 64 };
static float a[N][N], b[N][N];

static void prepare(void) {
  for (int i = 0; i < N; i++)
    for (int j = 0; j < N; j++) {
      a[i][j] = random32() % 2000 / 1000.0f - 1;
      b[i][j] = random32() % 2000 / 1000.0f - 1;
    }
}

MEASURED void with_vectors(void *out) {
  float(*c)[N] = out;
  for (int i = 0; i < N; i += 4)
    for (int j = 0; j < N; j += 8) {
      v128_t sums[4][2] = {0};
      for (int k = 0; k < N; k++) {
        v128_t left = wasm_v128_load(&b[k][j]), right = wasm_v128_load(&b[k][j + 4]);
        for (int row = 0; row < 4; row++) {
          v128_t factor = wasm_v128_load32_splat(&a[i + row][k]);
          sums[row][0] = wasm_f32x4_add(sums[row][0], wasm_f32x4_mul(factor, left));
          sums[row][1] = wasm_f32x4_add(sums[row][1], wasm_f32x4_mul(factor, right));
        }
      }
      for (int row = 0; row < 4; row++) {
        wasm_v128_store(&c[i + row][j], sums[row][0]);
        wasm_v128_store(&c[i + row][j + 4], sums[row][1]);
      }
    }
}

REFERENCE void with_scalars(void *out) {
  float(*c)[N] = out;
  for (int i = 0; i < N; i++)
    for (int j = 0; j < N; j++)
      for (int k = 0; k < N; k++) c[i][j] += a[i][k] * b[k][j];
}

KERNEL(1200, sizeof a)
