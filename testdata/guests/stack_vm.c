// A stack machine in the usual style of a small dynamic language, with no annotations. Its state is a global struct,
// each call has a frame that holds its ip, values are tagged unions, and calls and returns stay inside one switch.
// It needs no C library. run(size) assembles a program in the heap, and runs it.
#include <stdbool.h>
#include <stdint.h>

typedef enum {
  OP_CONSTANT, OP_NIL, OP_TRUE, OP_FALSE, OP_POP, OP_GET_LOCAL, OP_SET_LOCAL, OP_GET_GLOBAL, OP_SET_GLOBAL,
  OP_EQUAL, OP_LESS, OP_ADD, OP_SUBTRACT, OP_MULTIPLY, OP_MODULO, OP_NOT, OP_NEGATE,
  OP_JUMP, OP_JUMP_IF_FALSE, OP_LOOP, OP_CALL, OP_RETURN,
} Opcode;

typedef enum { NIL, BOOLEAN, NUMBER, FUNCTION, NATIVE } Type;

typedef struct Function Function;
typedef struct Value Value;
typedef Value (*Native)(Value *arguments);

struct Value {
  Type type;
  union {
    bool boolean;
    double number;
    Function *function;
    Native native;
  } as;
};

struct Function {
  int arity, length, constant_count;
  uint8_t *code;
  Value *constants;
};

typedef struct {
  Function *function;
  uint8_t *ip;
  Value *slots;
} Frame;

typedef struct {
  const char *name;
  Value value;
} Global;

enum { MAX_FRAMES = 64, GLOBALS = 16 };

static struct {
  Frame frames[MAX_FRAMES];
  int frame_count;
  Value stack[MAX_FRAMES * 16], *top;
  Global globals[GLOBALS];
  const char *error;
} vm;

static const char *const names[] = {"fibonacci", "steps", "half", "total"};
enum { FIBONACCI, STEPS, HALF, TOTAL };

static Value number(double n) { return (Value){NUMBER, {.number = n}}; }
static Value boolean(bool b) { return (Value){BOOLEAN, {.boolean = b}}; }
static void push(Value value) { *vm.top++ = value; }
static Value pop(void) { return *--vm.top; }
static Value peek(int distance) { return vm.top[-1 - distance]; }
static bool is_false(Value value) { return value.type == NIL || (value.type == BOOLEAN && !value.as.boolean); }

static bool fail(const char *message) {
  vm.error = message;
  return false;
}

static bool are_equal(Value a, Value b) {
  if (a.type != b.type) return false;
  switch (a.type) {
  case NIL: return true;
  case BOOLEAN: return a.as.boolean == b.as.boolean;
  case NUMBER: return a.as.number == b.as.number;
  default: return a.as.function == b.as.function;
  }
}

// Names are interned, so they are compared by address.
static Global *find_global(const char *name) {
  for (unsigned i = (uint8_t)name[0] % GLOBALS;; i = (i + 1) % GLOBALS) {
    if (!vm.globals[i].name) vm.globals[i].name = name;
    if (vm.globals[i].name == name) return &vm.globals[i];
  }
}

static bool call(Value callee, int count) {
  if (callee.type == NATIVE) {
    Value result = callee.as.native(vm.top - count);
    vm.top -= count + 1;
    push(result);
    return true;
  }
  if (callee.type != FUNCTION) return fail("only functions can be called");
  if (callee.as.function->arity != count) return fail("wrong number of arguments");
  if (vm.frame_count == MAX_FRAMES) return fail("stack overflow");
  Frame *frame = &vm.frames[vm.frame_count++];
  frame->function = callee.as.function;
  frame->ip = frame->function->code;
  frame->slots = vm.top - count - 1;
  return true;
}

static bool interpret(void) {
  Frame *frame = &vm.frames[vm.frame_count - 1];
#define READ_BYTE() (*frame->ip++)
#define READ_SHORT() (frame->ip += 2, (uint16_t)(frame->ip[-2] << 8 | frame->ip[-1]))
#define BINARY(result)                                                                             \
  do {                                                                                             \
    if (peek(0).type != NUMBER || peek(1).type != NUMBER) return fail("operands must be numbers"); \
    double b = pop().as.number;                                                                    \
    double a = pop().as.number;                                                                    \
    push(result);                                                                                  \
  } while (false)

  for (;;) {
    switch (READ_BYTE()) {
    case OP_CONSTANT: push(frame->function->constants[READ_BYTE()]); break;
    case OP_NIL: push((Value){NIL, {.number = 0}}); break;
    case OP_TRUE: push(boolean(true)); break;
    case OP_FALSE: push(boolean(false)); break;
    case OP_POP: pop(); break;
    case OP_GET_LOCAL: push(frame->slots[READ_BYTE()]); break;
    case OP_SET_LOCAL: frame->slots[READ_BYTE()] = peek(0); break;
    case OP_GET_GLOBAL: {
      Global *global = find_global(names[READ_BYTE()]);
      if (global->value.type == NIL) return fail("undefined variable");
      push(global->value);
      break;
    }
    case OP_SET_GLOBAL: find_global(names[READ_BYTE()])->value = peek(0); break;
    case OP_EQUAL: {
      Value b = pop();
      Value a = pop();
      push(boolean(are_equal(a, b)));
      break;
    }
    case OP_LESS: BINARY(boolean(a < b)); break;
    case OP_ADD: BINARY(number(a + b)); break;
    case OP_SUBTRACT: BINARY(number(a - b)); break;
    case OP_MULTIPLY: BINARY(number(a * b)); break;
    case OP_MODULO: BINARY(number(a - b * __builtin_floor(a / b))); break;
    case OP_NOT: push(boolean(is_false(pop()))); break;
    case OP_NEGATE:
      if (peek(0).type != NUMBER) return fail("the operand must be a number");
      push(number(-pop().as.number));
      break;
    case OP_JUMP: {
      uint16_t distance = READ_SHORT();
      frame->ip += distance;
      break;
    }
    case OP_JUMP_IF_FALSE: {
      uint16_t distance = READ_SHORT();
      if (is_false(pop())) frame->ip += distance;
      break;
    }
    case OP_LOOP: {
      uint16_t distance = READ_SHORT();
      frame->ip -= distance;
      break;
    }
    case OP_CALL: {
      int count = READ_BYTE();
      if (!call(peek(count), count)) return false;
      frame = &vm.frames[vm.frame_count - 1];
      break;
    }
    case OP_RETURN: {
      Value result = pop();
      vm.top = frame->slots;
      push(result);
      if (--vm.frame_count == 0) return true;
      frame = &vm.frames[vm.frame_count - 1];
      break;
    }
    default: return fail("unknown opcode");
    }
  }
}

// The rest stands in for a compiler.

static _Alignas(8) char heap[4096];
static int heap_used;
static Function *current;

static void *allocate(int size) {
  heap_used += (size + 7) & ~7;
  return heap + heap_used - ((size + 7) & ~7);
}

static Value begin_function(int arity) {
  current = allocate(sizeof *current);
  *current = (Function){arity, 0, 0, allocate(128), allocate(16 * sizeof(Value))};
  return (Value){FUNCTION, {.function = current}};
}

static void emit(int byte) { current->code[current->length++] = byte; }

static void emit_with(Opcode op, int operand) {
  emit(op);
  emit(operand);
}

static void emit_number(double n) {
  current->constants[current->constant_count] = number(n);
  emit_with(OP_CONSTANT, current->constant_count++);
}

// emit_local_and pushes the result of an operator on a local and a number.
static void emit_local_and(int slot, Opcode op, double n) {
  emit_with(OP_GET_LOCAL, slot);
  emit_number(n);
  emit(op);
}

static void emit_assignment(int slot) {
  emit_with(OP_SET_LOCAL, slot);
  emit(OP_POP);
}

static int emit_jump(Opcode op, int distance) {
  emit_with(op, distance >> 8);
  emit(distance);
  return current->length;
}

static void land(int jump) { current->code[jump - 1] = current->length - jump; }
static void emit_loop(int start) { emit_jump(OP_LOOP, current->length + 3 - start); }

// fun fibonacci(n) { if (n < 2) return n; return fibonacci(n - 1) + fibonacci(n - 2); }
static void define_fibonacci(void) {
  find_global(names[FIBONACCI])->value = begin_function(1);
  emit_local_and(1, OP_LESS, 2);
  int otherwise = emit_jump(OP_JUMP_IF_FALSE, 0);
  emit_with(OP_GET_LOCAL, 1);
  emit(OP_RETURN);
  land(otherwise);
  for (int back = 1; back <= 2; back++) {
    emit_with(OP_GET_GLOBAL, FIBONACCI);
    emit_local_and(1, OP_SUBTRACT, back);
    emit_with(OP_CALL, 1);
  }
  emit(OP_ADD);
  emit(OP_RETURN);
}

// fun steps(n) { var count = 0; while (n != 1) { n = n % 2 == 0 ? half(n) : n * 3 + 1; count++; } return count; }
static void define_steps(void) {
  find_global(names[STEPS])->value = begin_function(1);
  emit_number(0);
  int start = current->length;
  emit_local_and(1, OP_EQUAL, 1);
  emit(OP_NOT);
  int done = emit_jump(OP_JUMP_IF_FALSE, 0);
  emit_local_and(1, OP_MODULO, 2);
  emit_number(0);
  emit(OP_EQUAL);
  int odd = emit_jump(OP_JUMP_IF_FALSE, 0);
  emit_with(OP_GET_GLOBAL, HALF);
  emit_with(OP_GET_LOCAL, 1);
  emit_with(OP_CALL, 1);
  int either = emit_jump(OP_JUMP, 0);
  land(odd);
  emit_local_and(1, OP_MULTIPLY, 3);
  emit_number(1);
  emit(OP_ADD);
  land(either);
  emit_assignment(1);
  emit_local_and(2, OP_ADD, 1);
  emit_assignment(2);
  emit_loop(start);
  land(done);
  emit(OP_RETURN);
}

// fun main(size) { for (; !(size < 1); size--) total = total + steps(size) + fibonacci(size % 12); return total; }
static Value define_main(void) {
  Value function = begin_function(1);
  emit_local_and(1, OP_LESS, 1);
  emit(OP_NOT);
  int done = emit_jump(OP_JUMP_IF_FALSE, 0);
  emit_with(OP_GET_GLOBAL, TOTAL);
  emit_with(OP_GET_GLOBAL, STEPS);
  emit_with(OP_GET_LOCAL, 1);
  emit_with(OP_CALL, 1);
  emit(OP_ADD);
  emit_with(OP_GET_GLOBAL, FIBONACCI);
  emit_local_and(1, OP_MODULO, 12);
  emit_with(OP_CALL, 1);
  emit(OP_ADD);
  emit_with(OP_SET_GLOBAL, TOTAL);
  emit(OP_POP);
  emit_local_and(1, OP_SUBTRACT, 1);
  emit_assignment(1);
  emit_loop(0);
  land(done);
  emit_with(OP_GET_GLOBAL, TOTAL);
  emit(OP_RETURN);
  return function;
}

static Value half(Value *arguments) { return number(arguments[0].as.number / 2); }

__attribute__((export_name("run"))) int run(int size) {
  heap_used = 0;
  vm.top = vm.stack;
  find_global(names[HALF])->value = (Value){NATIVE, {.native = half}};
  find_global(names[TOTAL])->value = number(0);
  define_fibonacci();
  define_steps();
  push(define_main());
  push(number(size));
  if (!call(peek(1), 1) || !interpret()) return -vm.error[0];
  return pop().as.number;
}
