// From pixels of four bytes to gray, vectorized by the compiler. It takes channels apart, multiplies and narrows.
#include "kernel.h"

enum { PIXELS = 4096 };
static uint32_t pixels[PIXELS];

static void prepare(void) {
  for (int i = 0; i < PIXELS; i++) pixels[i] = random32();
}

#define GRAY                                                                                    \
  uint8_t *restrict to = out;                                                                   \
  for (int i = 0; i < PIXELS; i++) {                                                            \
    uint32_t red = pixels[i] & 255, green = pixels[i] >> 8 & 255, blue = pixels[i] >> 16 & 255; \
    uint32_t gray = (19595 * red + 38470 * green + 7471 * blue + 32768) >> 16;                  \
    to[i] = gray * (pixels[i] >> 24) >> 8;                                                      \
  }

MEASURED void with_vectors(void *out) { GRAY }
REFERENCE void with_scalars(void *out) { GRAY }

KERNEL(16000, PIXELS)
