// The generator SplitMix64 on a run of counters, vectorized by the compiler. It multiplies whole lanes of 64 bits.
#include "kernel.h"

enum { WORDS = 2048 };
static uint64_t seeds[WORDS];

static void prepare(void) {
  for (int i = 0; i < WORDS; i++) seeds[i] = (uint64_t)random32() << 20;
}

#define MIX                                      \
  uint64_t *restrict to = out;                   \
  for (int i = 0; i < WORDS; i++) {              \
    uint64_t z = seeds[i] + 0x9e3779b97f4a7c15u; \
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;     \
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;     \
    to[i] = z ^ z >> 31;                         \
  }

MEASURED void with_vectors(void *out) { MIX }
REFERENCE void with_scalars(void *out) { MIX }

KERNEL(36000, sizeof seeds)
