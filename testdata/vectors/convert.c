// Mixing two tracks of sound, vectorized by the compiler. Samples of 8 and 16 bits become floats, and go back.
#include "kernel.h"

enum { SAMPLES = 4096 };
static int16_t music[SAMPLES];
static uint8_t voice[SAMPLES];
static float fade[SAMPLES];

static void prepare(void) {
  for (int i = 0; i < SAMPLES; i++) music[i] = random32(), voice[i] = random32(), fade[i] = 1.5f * i / SAMPLES;
}

#define MIX                                                     \
  int16_t *restrict to = out;                                   \
  for (int i = 0; i < SAMPLES; i++) {                           \
    float sum = music[i] * fade[i] + (voice[i] - 128) * 100.0f; \
    sum = sum < -32768 ? -32768 : sum;                          \
    sum = sum > 32767 ? 32767 : sum;                            \
    to[i] = (int32_t)sum;                                       \
  }

MEASURED void with_vectors(void *out) { MIX }
REFERENCE void with_scalars(void *out) { MIX }

KERNEL(12000, sizeof music)
