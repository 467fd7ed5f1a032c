/* Compresses the standard input, and decompresses it again. It prints the compressed size if the bytes came back.
 *
 *   zstd LEVEL COMPRESSIONS DECOMPRESSIONS */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "zstd.h"

enum { max_input_bytes = 16 << 20 };

static size_t check(size_t result) {
  if (!ZSTD_isError(result)) return result;
  fprintf(stderr, "%s\n", ZSTD_getErrorName(result));
  exit(1);
}

int main(int count, char **arguments) {
  if (count != 4) {
    fputs("usage: zstd LEVEL COMPRESSIONS DECOMPRESSIONS\n", stderr);
    return 2;
  }
  char *input = malloc(max_input_bytes);
  size_t size = fread(input, 1, max_input_bytes, stdin);

  size_t room = ZSTD_compressBound(size), packed_size = 0;
  char *packed = malloc(room);
  for (int i = atoi(arguments[2]); i > 0; i--) {
    packed_size = check(ZSTD_compress(packed, room, input, size, atoi(arguments[1])));
  }
  char *unpacked = malloc(size);
  for (int i = atoi(arguments[3]); i > 0; i--) check(ZSTD_decompress(unpacked, size, packed, packed_size));

  if (memcmp(input, unpacked, size) != 0) {
    fputs("the bytes did not come back\n", stderr);
    return 1;
  }
  printf("%zu bytes became %zu\n", size, packed_size);
  return 0;
}
