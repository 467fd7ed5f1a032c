// The frame of every kernel in the benchmark's suite "vectors".
//
// A kernel computes its output twice: with vectors, and with plain loops that the compiler may not optimize. If the two
// differ it fails. Otherwise it prints a digest of the output, and then how many milliseconds the vector code took for
// all of its rounds. An argument replaces the number of rounds.

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <wasm_simd128.h>

#define MEASURED __attribute__((noinline)) static
#define REFERENCE __attribute__((noinline, optnone)) static

// Each kernel defines these.
static void prepare(void);
MEASURED void with_vectors(void *out);
REFERENCE void with_scalars(void *out);

static uint32_t random32(void) {
  static uint64_t state = 1;
  state = state * 6364136223846793005u + 1442695040888963407u;
  return state >> 32;
}

static double milliseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static int run(int argc, char **argv, int rounds, size_t bytes) {
  if (argc > 1) rounds = atoi(argv[1]);
  uint8_t *got = calloc(bytes, 1), *expected = calloc(bytes, 1);
  prepare();
  with_scalars(expected);

  double start = milliseconds();
  for (int round = 0; round < rounds; round++) {
    with_vectors(got);
    // This keeps the compiler from seeing that all rounds are the same.
    __asm__ volatile("" ::: "memory");
  }
  double took = milliseconds() - start;

  uint32_t digest = 0;
  for (size_t i = 0; i < bytes; i++) {
    if (got[i] != expected[i]) {
      fprintf(stderr, "byte %zu of the output is %d, and should be %d\n", i, got[i], expected[i]);
      return 1;
    }
    digest = digest * 31 + got[i];
  }
  printf("%08x\n%.3f\n", digest, took);
  return 0;
}

#define KERNEL(rounds, bytes) \
  int main(int argc, char **argv) { return run(argc, argv, rounds, bytes); }
