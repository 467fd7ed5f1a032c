// A register machine whose language has try and catch, built on setjmp and longjmp. A program may
// call another, and what that one does not catch unwinds to its caller. It needs no C library.
#include <stdint.h>

#include "../../intrinsics/setjmp/setjmp.h"

#define INTRINSIC(name) __attribute__((import_module("weval"), import_name(name)))
#define EXPORT(name) __attribute__((export_name(name)))

INTRINSIC("push.context") void push_context(const void *pc);
INTRINSIC("update.context") void update_context(const void *pc);
INTRINSIC("pop.context") void pop_context(void);
INTRINSIC("specialize.value") uint32_t specialize_value(uint32_t value, uint32_t low, uint32_t high);
INTRINSIC("read.local") uint64_t read_local(uint64_t *at, uint32_t index);
INTRINSIC("write.local") void write_local(uint64_t *at, uint32_t index, uint64_t value);

// An instruction is an opcode and two operands. A program starts with its handlers: their number, and the place of each.
enum { HALT, CONSTANT, ADD, DIVIDE, REMAINDER, LOOP, TRY, END_TRY, CALL };
enum { INPUT, SUM, STEP, SCRATCH, REGISTERS };

struct handler { struct futamura_jump *jump; uint32_t number; };
static struct handler handlers[16], *innermost;

// The registers of the latest call, which its caller's handler can read.
static uint64_t registers[2][REGISTERS];

__attribute__((noinline)) static uint32_t divide(uint32_t a, uint32_t b) {
  if (!b) longjmp(innermost->jump, 1);
  return a / b;
}

static uint32_t call(uint32_t program, uint32_t input);

static uint32_t interpret(const uint8_t *code, uint32_t depth, uint32_t input) {
  uint64_t *own = registers[depth];
#define GET(r) (uint32_t) read_local(&own[r], r)
#define SET(r, value) write_local(&own[r], r, value)
  const uint8_t *pc;
  SET(INPUT, input), SET(SUM, 0);
  jmp_buf jump;
  push_context(code);
  if (setjmp(jump) && code[0]) {
    pc = code + code[1 + specialize_value((innermost--)->number, 0, code[0] - 1)];
    SET(STEP, registers[1][SUM]);
  } else {
    pc = code + 1 + code[0];
  }
  update_context(pc);
  for (;;) {
    uint8_t op = pc[0], a = pc[1], b = pc[2];
    pc += 3;
    switch (op) {
    case CONSTANT: SET(a, b); break;
    case ADD: SET(a, GET(a) + GET(b)); break;
    case DIVIDE: SET(a, divide(1000, GET(b))); break;
    case REMAINDER: SET(a, GET(INPUT) % b); break;
    case LOOP:
      SET(a, GET(a) - 1);
      if (GET(a)) pc = code + b;
      break;
    case TRY: *++innermost = (struct handler){jump, a}; break;
    case END_TRY: innermost--; break;
    case CALL: SET(a, call(1, GET(b))); break;
    default:
      pop_context();
      return GET(SUM);
    }
    update_context(pc);
  }
}

static const uint8_t programs[2][64] = {
    {2, 33, 42,
     TRY, 0, 0, REMAINDER, SCRATCH, 7, DIVIDE, STEP, SCRATCH, END_TRY, 0, 0, ADD, SUM, STEP,
     TRY, 1, 0, CALL, STEP, INPUT, END_TRY, 0, 0, CONSTANT, SCRATCH, 2, LOOP, SCRATCH, 42,
     CONSTANT, STEP, 200, CONSTANT, SCRATCH, 2, LOOP, SCRATCH, 15,
     ADD, SUM, STEP, LOOP, INPUT, 3, HALT},
    {0, CONSTANT, SUM, 77, REMAINDER, SCRATCH, 5, DIVIDE, STEP, SCRATCH, ADD, SUM, STEP, HALT},
};

typedef uint32_t (*interpreter)(const uint8_t *, uint32_t, uint32_t);
static interpreter specialized[2];

static uint32_t call(uint32_t program, uint32_t input) {
  return (specialized[program] ? specialized[program] : interpret)(programs[program], program, input);
}

static struct argument { uint32_t is_known, type, length, padded_length; uint8_t contents[64]; } arguments[2];
static struct request {
  struct request *next, *previous;
  uint32_t id, globals;
  interpreter generic;
  struct argument *arguments;
  uint32_t arguments_length;
  interpreter *answer;
} requests[2], *pending;

EXPORT("weval.pending.head") struct request **pending_head(void) { return &pending; }

EXPORT("run") uint32_t run(uint32_t input) {
  innermost = handlers;
  return call(0, input);
}

EXPORT("wizer-initialize") void initialize(void) {
  run(10); // so that initialization throws too
  for (int p = 0; p < 2; p++) {
    arguments[p].is_known = 1, arguments[p].type = 4, arguments[p].length = arguments[p].padded_length = 64;
    for (int i = 0; i < 64; i++) ((volatile uint8_t *)arguments[p].contents)[i] = programs[p][i];
    requests[p] = (struct request){pending, 0, 0, 0, interpret, &arguments[p], sizeof arguments[p], &specialized[p]};
    pending = &requests[p];
  }
}
