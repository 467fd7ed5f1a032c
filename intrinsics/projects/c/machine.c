/* A register machine, and a program for it. Replace both with your own. */
#include <inttypes.h>
#include <stdio.h>

#include "futamura.h"

enum { SET, ADD, MULTIPLY, XOR_SHIFTED, LOOP, RETURN };
enum { COUNT, STATE, FACTOR, SUM, REGISTERS };

typedef struct {
  uint8_t op, a, b;
} instruction;

static uint64_t interpret(const instruction *code, uint64_t input) {
  uint64_t file[REGISTERS] = {0};
#define GET(index) futamura_read_register(file, index)
#define PUT(index, value) futamura_write_register(file, index, value)
  const instruction *pc = code;
  PUT(COUNT, input);
  futamura_push_context(pc);
  for (;;) {
    instruction i = *pc++;
    switch (i.op) {
    case SET: PUT(i.a, i.b); break;
    case ADD: PUT(i.a, GET(i.a) + GET(i.b)); break;
    case MULTIPLY: PUT(i.a, GET(i.a) * GET(i.b)); break;
    case XOR_SHIFTED: PUT(i.a, GET(i.a) ^ GET(i.a) >> i.b); break;
    case LOOP:
      PUT(i.a, GET(i.a) - 1);
      if (GET(i.a) != 0) pc = code + i.b;
      break;
    default:
      futamura_pop_context();
      return GET(i.a);
    }
    futamura_update_context(pc);
  }
}

static const instruction program[] = {
    {SET, FACTOR, 201}, {ADD, STATE, COUNT}, {MULTIPLY, STATE, FACTOR}, {XOR_SHIFTED, STATE, 13},
    {ADD, SUM, STATE},  {LOOP, COUNT, 1},    {RETURN, SUM, 0},
};

/* futamura replaces this with the compiled program. */
static uint64_t (*compiled)(const instruction *, uint64_t) = interpret;

static void initialize(void) {
  futamura_argument arguments[] = {futamura_buffer(program, sizeof program), futamura_runtime()};
  futamura_specialize(&compiled, interpret, arguments, 2);
}

static int run(int argc, char **argv) {
  uint64_t count = argc > 1 ? strtoull(argv[1], NULL, 10) : 1000;
  printf("%s: %" PRIu64 "\n", compiled == interpret ? "interpreted" : "compiled", compiled(program, count ? count : 1));
  return 0;
}

FUTAMURA_MAIN(initialize, run)
