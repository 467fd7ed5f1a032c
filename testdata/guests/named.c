/* Requests with and without names. The export "trap" traps in specialized code. */
static _Alignas(8) char arena[4096], *unused = arena;
#define FUTAMURA_ALLOCATE(size) ((void *)((unused += 256) - 256))
#define FUTAMURA_FREE(block) ((void)(block))
#include "../../intrinsics/include/futamura.h"

enum { REQUESTS = 5, GIVES_UP = 4 };

static int interpret(int program, int x) {
  if (program == GIVES_UP) futamura_give_up();
  return program / x;
}

static int (*compiled[REQUESTS])(int, int);

__attribute__((export_name("wizer-initialize"))) void initialize(void) {
  futamura_request *requests[REQUESTS];
  /* The last request to be made is the first in the list. */
  for (int i = REQUESTS; i--;) {
    futamura_argument known = futamura_i32(i);
    requests[i] = futamura_specialize(&compiled[i], interpret, &known, 1);
  }
  futamura_name(requests[0], "replaced");
  futamura_name(requests[0], "main.js:fib");
  futamura_name(requests[1], "caf\xc3\xa9\n\xff");
  /* Other headers leave any value in this field: here, another request's label and a wild address. */
  requests[2]->label = requests[0]->label;
  requests[3]->label = (uint32_t *)-3;
  futamura_name(requests[GIVES_UP], "hard");
}

__attribute__((export_name("trap"))) int trap(void) { return compiled[0](0, 0); }
