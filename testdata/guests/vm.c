// A stack machine as one would write it with no thought for the compiler: its PC is in a local
// struct, small helpers take that struct's address, and the operand stack is a local array.
// It needs no C library. With PC_IN_HEAP it makes the mistake that inspect must explain. With
// TAGGED it checks the type of each operand, as a dynamic language does, and with STRICT a wrong one is fatal. With
// LENDS_A_LOCAL or LENDS_ITS_STATE an address in its frame escapes, to code that cannot be inlined.
#include <stdint.h>

#define INTRINSIC(name) __attribute__((import_module("weval"), import_name(name)))
#define EXPORT(name) __attribute__((export_name(name)))

INTRINSIC("push.context") void push_context(const void *pc);
INTRINSIC("update.context") void update_context(const void *pc);
INTRINSIC("pop.context") void pop_context(void);

enum { HALT, CONSTANT, GET, SET, ADD, MULTIPLY, LESS, JUMP, JUMP_IF, RECORD };

#ifdef TAGGED
typedef uint64_t slot;
#define INTEGER 0xffffff81u
static uint32_t convert(slot value) { return value; }
uint32_t (*volatile coerce)(slot) = convert;
static slot box(uint32_t value) { return (slot)INTEGER << 32 | value; }
static uint32_t unbox(slot value) {
  if (value >> 32 == INTEGER) return value;
#ifdef STRICT
  __builtin_trap();
#endif
  return coerce(value);
}
#else
typedef uint32_t slot;
#define box(value) (value)
#define unbox(value) (value)
#endif

struct vm {
  const uint8_t *pc;
  slot *top;
};

static uint8_t fetch(struct vm *vm) { return *vm->pc++; }
static void push(struct vm *vm, uint32_t value) { *vm->top++ = box(value); }
static uint32_t pop(struct vm *vm) { return unbox(*--vm->top); }

static uint32_t history;
__attribute__((noinline)) static void record(uint32_t value) { history = history * 31 + value; }

static void look(uint32_t *value) { record(*value); }
static void meddle(struct vm *vm) {
  uint32_t value = pop(vm);
  record(value);
  if (value == 55) vm->pc += 7; // past the increment, once
}
void (*volatile borrow_local)(uint32_t *) = look;
void (*volatile borrow_state)(struct vm *) = meddle;

#ifdef PC_IN_HEAP
struct vm vm;
#endif

static uint32_t interpret(const uint8_t *code, uint32_t input) {
  slot stack[16], variables[4] = {box(input), box(0), box(0), box(0)};
#ifndef PC_IN_HEAP
  struct vm vm;
#endif
  vm = (struct vm){code, stack};
  push_context(code);
  for (;;) {
    switch (fetch(&vm)) { // the opcode
    case CONSTANT: push(&vm, fetch(&vm)); break;
    case GET: *vm.top++ = variables[fetch(&vm)]; break;
    case SET: variables[fetch(&vm)] = *--vm.top; break;
    case ADD: push(&vm, pop(&vm) + pop(&vm)); break;
    case MULTIPLY: push(&vm, pop(&vm) * pop(&vm)); break;
    case RECORD: {
#if defined(LENDS_A_LOCAL)
      uint32_t value = pop(&vm);
      borrow_local(&value);
#elif defined(LENDS_ITS_STATE)
      borrow_state(&vm);
#else
      record(pop(&vm));
#endif
      break;
    }
    case JUMP: vm.pc = code + *vm.pc; break;
    case LESS: {
      uint32_t right = pop(&vm);
      push(&vm, pop(&vm) < right);
      break;
    }
    case JUMP_IF: {
      const uint8_t *target = code + fetch(&vm);
      if (pop(&vm)) vm.pc = target;
      break;
    }
    default:
      pop_context();
      return pop(&vm);
    }
    update_context(vm.pc);
  }
}

// Sums the squares below the input, and records each partial sum.
static const uint8_t program[] = {
    JUMP, 22,
    GET, 2, GET, 1, GET, 1, MULTIPLY, ADD, SET, 2, GET, 2, RECORD,
    GET, 1, CONSTANT, 1, ADD, SET, 1,
    GET, 1, GET, 0, LESS, JUMP_IF, 2,
    GET, 2, HALT,
};

typedef uint32_t (*interpreter)(const uint8_t *, uint32_t);

static struct {
  uint32_t is_known, type, length, padded_length;
  uint8_t contents[(sizeof program + 7) / 8 * 8];
} argument = {1, 4, sizeof program, sizeof argument.contents};

static interpreter specialized;
static uint8_t is_specialized;

static struct request {
  struct request *next, *previous;
  uint32_t id, globals;
  interpreter generic;
  void *arguments;
  uint32_t arguments_length;
  interpreter *answer;
} request = {0, 0, 0, 0, interpret, &argument, sizeof argument, &specialized}, *pending;

EXPORT("weval.pending.head") struct request **pending_head(void) { return &pending; }
EXPORT("weval.is.wevaled") uint8_t *is_wevaled(void) { return &is_specialized; }

EXPORT("wizer-initialize") void initialize(void) {
  for (unsigned i = 0; i < sizeof program; i++) argument.contents[i] = program[i];
  pending = &request;
}

EXPORT("run") uint32_t run(uint32_t input) {
  history = 0;
  uint32_t result = (specialized ? specialized : interpret)(program, input);
  return result ^ history;
}
