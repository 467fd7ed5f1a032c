/* A stack machine that defers its stores. Unless NO_SLOW is defined, ADD has a cold path that syncs. */
static _Alignas(8) char requests[1024];
#define FUTAMURA_ALLOCATE(size) ((void *)requests)
#define FUTAMURA_FREE(block) ((void)(block))
#include "../../intrinsics/include/futamura.h"

enum { END, LOAD, STORE, ONE, ADD, SUB, LOOP };
static const uint8_t program[] = {
    LOAD, 1, LOAD, 0, ADD, LOAD, 0, ADD, STORE, 1, LOAD, 0, ONE, SUB, STORE, 0, LOAD, 0, LOOP, END,
};

static void add_in_memory(uint64_t *top) { top[-2] += top[-1]; }
void (*volatile slow)(uint64_t *) = add_in_memory;

__attribute__((noinline)) uint64_t interpret(const uint8_t *code, uint64_t *locals) {
  const uint8_t *pc = code;
  uint64_t *top = locals + 2, a, b;
  for (;;) {
    futamura_update_context(pc);
    switch (*pc++) {
    case LOAD: a = futamura_read_local(locals + *pc, *pc); pc++; futamura_push(top++, a); break;
    case STORE: futamura_write_local(locals + *pc, *pc, futamura_pop(--top)); pc++; break;
    case ONE: futamura_push(top++, 1); break;
    case ADD:
#ifndef NO_SLOW
      if (futamura_read_stack(top - 1, 0) % 7 == 0) {
        futamura_cold();
        futamura_sync();
        slow(top--);
        break;
      }
#endif
      b = futamura_pop(--top); a = futamura_pop(--top); futamura_push(top++, a + b); break;
    case SUB: b = futamura_pop(--top); a = futamura_pop(--top); futamura_push(top++, a - b); break;
    case LOOP: if (futamura_pop(--top)) pc = code; break;
    default: return futamura_read_local(locals + 1, 1);
    }
  }
}

static uint64_t (*compiled)(const uint8_t *, uint64_t *) = interpret;

__attribute__((export_name("wizer-initialize"))) void initialize(void) {
  futamura_argument known = futamura_buffer(program, sizeof program);
  futamura_specialize(&compiled, interpret, &known, 1);
}

__attribute__((export_name("run"))) uint64_t run(uint32_t rounds) {
  static uint64_t locals[8];
  locals[0] = rounds;
  return compiled(program, locals);
}
