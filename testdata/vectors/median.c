// The median of each 3 by 3 pixels, vectorized by the compiler. It is nothing but minima and maxima.
#include "kernel.h"

enum { WIDTH = 256, HEIGHT = 64 };
static uint8_t image[HEIGHT + 2][WIDTH + 2];

static void prepare(void) {
  for (int y = 0; y < HEIGHT + 2; y++)
    for (int x = 0; x < WIDTH + 2; x++) image[y][x] = random32();
}

static inline uint8_t min(uint8_t a, uint8_t b) { return a < b ? a : b; }
static inline uint8_t max(uint8_t a, uint8_t b) { return a > b ? a : b; }
static inline uint8_t middle(uint8_t a, uint8_t b, uint8_t c) { return max(min(a, b), min(max(a, b), c)); }

MEASURED void with_vectors(void *out) {
  uint8_t(*restrict to)[WIDTH] = out;
  for (int y = 0; y < HEIGHT; y++)
    for (int x = 0; x < WIDTH; x++) {
      // Once each row is sorted, the median is the middle one of three candidates.
      uint8_t low[3], mid[3], high[3];
      for (int row = 0; row < 3; row++) {
        const uint8_t *p = &image[y + row][x];
        low[row] = min(min(p[0], p[1]), p[2]);
        mid[row] = middle(p[0], p[1], p[2]);
        high[row] = max(max(p[0], p[1]), p[2]);
      }
      to[y][x] = middle(max(max(low[0], low[1]), low[2]), middle(mid[0], mid[1], mid[2]),
                        min(min(high[0], high[1]), high[2]));
    }
}

REFERENCE void with_scalars(void *out) {
  uint8_t(*to)[WIDTH] = out;
  for (int y = 0; y < HEIGHT; y++)
    for (int x = 0; x < WIDTH; x++)
      // It is the largest pixel that at most four others are below.
      for (int i = 0; i < 9; i++) {
        int pixel = image[y + i / 3][x + i % 3], below = 0;
        for (int j = 0; j < 9; j++) below += image[y + j / 3][x + j % 3] < pixel;
        if (below <= 4 && pixel > to[y][x]) to[y][x] = pixel;
      }
}

KERNEL(7000, WIDTH * HEIGHT)
