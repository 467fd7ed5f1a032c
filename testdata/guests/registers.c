/* One loop, as bytecode for a register machine and in C. */
static _Alignas(8) char requests[1024];
#define FUTAMURA_ALLOCATE(size) ((void *)requests)
#define FUTAMURA_FREE(block) ((void)(block))
#include "../../intrinsics/include/futamura.h"

enum { SET, ADD, MULTIPLY, XOR_SHIFTED, SKIP_IF_EVEN, LOOP, RETURN };
enum { COUNT, STATE, FACTOR, SUM, REGISTERS };

typedef struct {
  uint8_t op, a, b;
} instruction;

static const instruction program[] = {
    {SET, FACTOR, 201},       {ADD, STATE, COUNT}, {MULTIPLY, STATE, FACTOR}, {XOR_SHIFTED, STATE, 13},
    {SKIP_IF_EVEN, COUNT, 0}, {ADD, SUM, STATE},   {LOOP, COUNT, 1},          {RETURN, SUM, 0},
};

__attribute__((export_name("c"))) uint64_t in_c(uint64_t count) {
  uint64_t state = 0, sum = 0;
  do {
    state = (state + count) * 201;
    state ^= state >> 13;
    if (count & 1) sum += state;
  } while (--count);
  return sum;
}

static uint64_t interpret(const instruction *code, uint64_t count) {
  uint64_t file[REGISTERS] = {0};
#define GET(index) futamura_read_register(file, index)
#define PUT(index, value) futamura_write_register(file, index, value)
  PUT(COUNT, count);
  for (const instruction *pc = code;;) {
    futamura_update_context(pc);
    instruction i = *pc++;
    switch (i.op) {
    case SET: PUT(i.a, i.b); break;
    case ADD: PUT(i.a, GET(i.a) + GET(i.b)); break;
    case MULTIPLY: PUT(i.a, GET(i.a) * GET(i.b)); break;
    case XOR_SHIFTED: PUT(i.a, GET(i.a) ^ GET(i.a) >> i.b); break;
    case SKIP_IF_EVEN:
      if (!(GET(i.a) & 1)) pc++;
      break;
    case LOOP:
      PUT(i.a, GET(i.a) - 1);
      if (GET(i.a)) pc = code + i.b;
      break;
    default: return GET(i.a);
    }
  }
}

static uint64_t (*compiled)(const instruction *, uint64_t) = interpret;

__attribute__((export_name("wizer-initialize"))) void initialize(void) {
  futamura_argument arguments[] = {futamura_buffer(program, sizeof program)};
  futamura_specialize(&compiled, interpret, arguments, 1);
}

__attribute__((export_name("machine"))) uint64_t on_the_machine(uint64_t count) { return compiled(program, count); }
