/* One machine in the shapes that ordinary interpreters have, with only the loop's PC named. Each macro adds a shape:
 *
 *   REENTRY     a helper calls the interpreter back directly, and the interpreter asks whether it is specialized
 *   WRAPPED     the request is for a wrapper, which the helper calls. With PUSHES, the wrapper pushes a context
 *   BYPASSED    with WRAPPED, the helper calls the loop and not the wrapper
 *   GOTO        it dispatches by computed goto, through a constant table
 *   PATCHED     with GOTO, the table changes after the snapshot
 *   CATCH       a handler's PC comes from memory
 *   RESUME      a generator's first PC does too, on one of two paths
 *   COPY        its state is a struct that is cleared, copied and given operands by memset and memcpy
 *   SMALL       with COPY, the struct is small enough for the compiler to copy it in line
 *   SHORT       the request leaves out the end of the bytecode
 *   MASKED      the opcode depends on a run-time value
 */
static _Alignas(8) char requests[1024];
#define FUTAMURA_ALLOCATE(size) ((void *)requests)
#define FUTAMURA_FREE(block) ((void)(block))
#include "../../intrinsics/include/futamura.h"

__attribute__((noinline)) void *memcpy(void *to, const void *from, size_t size) {
  for (size_t i = 0; i < size; i++) ((volatile char *)to)[i] = ((const char *)from)[i];
  return to;
}

__attribute__((noinline)) void *memset(void *to, int byte, size_t size) {
  for (size_t i = 0; i < size; i++) ((volatile char *)to)[i] = (char)byte;
  return to;
}

#define FILLERS(X) X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11) X(12) X(13) X(14) X(15)
enum { HALT, ADD, TRIPLE, REPEAT, CALL, TRY, THROW_IF_BIG, FILLER };

static const uint8_t program[] = {TRY, 11, ADD, 77, TRIPLE, CALL, THROW_IF_BIG, REPEAT, 2, HALT, HALT, ADD, 9, HALT};
static const uint8_t getter[] = {ADD, 1, HALT};
volatile uint32_t handler, saved_pc, mask, sink;

#ifdef SMALL
#define SPARE 3
#else
#define SPARE 20
#endif
typedef struct {
  uint32_t offset, sum, spare[SPARE];
  const uint8_t *code;
} state;

__attribute__((noinline)) uint32_t interpret(const uint8_t *code, uint32_t count);

#ifdef WRAPPED
__attribute__((noinline)) uint32_t wrapper(const uint8_t *code, uint32_t count) {
#ifdef PUSHES
  futamura_push_context(code);
#endif
  return interpret(code, count) + 1;
}
#define GENERIC wrapper
#else
#define GENERIC interpret
#endif
#ifdef BYPASSED
#define CALLED_BACK interpret
#else
#define CALLED_BACK GENERIC
#endif

__attribute__((noinline)) static uint32_t call_back(uint32_t sum) {
#ifdef REENTRY
  sum += CALLED_BACK(sum & 1 ? getter : getter + 2, 0);
#endif
  return sum + 1;
}

#ifdef PATCHED
static const void **volatile exposed;
#define TABLE_CONST
#else
#define TABLE_CONST const
#endif

uint32_t interpret(const uint8_t *code, uint32_t count) {
#ifdef COPY
  state first, now;
  __builtin_memset(&first, 0, sizeof first);
  first.code = code;
  __builtin_memcpy(&now, &first, sizeof now);
  uint8_t operand;
#define PC (now.code + now.offset)
#define JUMP(to) (now.offset = (to))
#define FETCH() (now.code[now.offset++])
#define OPERAND() (memcpy(&operand, now.code + now.offset++, 1), operand)
#define SUM now.sum
#else
  const uint8_t *pc = code;
  uint32_t sum = 0;
#define PC pc
#define JUMP(to) (pc = code + (to))
#define FETCH() (*pc++)
#define OPERAND FETCH
#define SUM sum
#endif
#ifdef REENTRY
  if (futamura_is_specialized()) sink = 0;
#endif
#ifdef RESUME
  if (count % 3 == 2) JUMP(saved_pc);
#endif

#ifdef MASKED
#define OPCODE (FETCH() ^ mask)
#else
#define OPCODE FETCH()
#endif
#ifdef GOTO
#define LABEL(n) &&FILLER##n,
  static const void *TABLE_CONST table[] = {&&HALT, &&ADD, &&TRIPLE, &&REPEAT, &&CALL, &&TRY, &&THROW_IF_BIG, FILLERS(LABEL)};
#ifdef PATCHED
  exposed = table;
#endif
#define NEXT do { futamura_update_context(PC); goto *table[OPCODE]; } while (0)
#define CASE(op) op:
#define FILL(n) FILLER##n: sink = SUM * (n + 2); OPERAND(); NEXT;
  NEXT;
#else
#define NEXT continue
#define CASE(op) case op:
#define FILL(n) case FILLER + n: sink = SUM * (n + 2); OPERAND(); NEXT;
  for (;;) switch (futamura_update_context(PC), OPCODE)
#endif
  {
    CASE(ADD) SUM += OPERAND(); NEXT;
    CASE(TRIPLE) SUM *= 3; NEXT;
    CASE(CALL) SUM = call_back(SUM); NEXT;
    CASE(TRY) handler = OPERAND(); NEXT;
    CASE(REPEAT) {
      uint8_t target = OPERAND();
      if (count--) JUMP(target);
      NEXT;
    }
    CASE(THROW_IF_BIG)
#ifdef CATCH
    if (SUM > 50000) JUMP(handler);
#endif
    NEXT;
    FILLERS(FILL)
    CASE(HALT) return SUM;
  }
}

static uint32_t (*compiled)(const uint8_t *, uint32_t) = GENERIC;

__attribute__((export_name("wizer-initialize"))) void initialize(void) {
#ifdef SHORT
  futamura_argument known = futamura_buffer(program, 9);
#else
  futamura_argument known = futamura_buffer(program, sizeof program);
#endif
  futamura_specialize(&compiled, GENERIC, &known, 1);
}

__attribute__((export_name("run"))) uint32_t run(uint32_t rounds) {
  uint32_t total = 0;
  saved_pc = 4;
  for (uint32_t count = 0; count < rounds; count++) {
    total = total * 31 + compiled(program, count);
#ifdef PATCHED
    if (count == 4) exposed[TRIPLE] = exposed[CALL];
#endif
  }
  return total;
}
