// A register machine with computed goto, and no annotations. An instruction is a 32-bit word, the program is static
// data, the registers are an array in the C frame, and a call is a call of the interpreter. It needs no C library.
#include <stdint.h>

enum { LOADI, MOVE, ADD, ADDI, SUB, MUL, REM, XOR, SHRI, ANDI, GET, PUT, JUMP, JLT, JZ, CALL, RETURN, OPCODES };

#define ABC(op, a, b, c) ((op) | (a) << 8 | (b) << 16 | (uint32_t)(uint8_t)(c) << 24)
#define AX(op, a, x) ((op) | (a) << 8 | (uint32_t)(uint16_t)(x) << 16)

enum { GCD, SIEVE, MAIN };

// gcd(r0, r1), by recursion.
static const uint32_t gcd[] = {
    AX(JZ, 1, 4), ABC(MOVE, 2, 1, 0), ABC(REM, 3, 0, 1), ABC(CALL, 2, GCD, 0), ABC(RETURN, 2, 0, 0),
    ABC(RETURN, 0, 0, 0),
};

// sieve(r0) counts in r2 the primes below r0. r3 is the candidate, and r4 a multiple of it.
static const uint32_t sieve[] = {
    AX(LOADI, 1, 1),    AX(LOADI, 2, 0),     AX(LOADI, 3, 2),    AX(LOADI, 6, 0),
    ABC(PUT, 1, 3, 0),  ABC(ADDI, 3, 3, 1),  ABC(JLT, 3, 0, -3), AX(LOADI, 3, 2),
    ABC(GET, 5, 3, 0),  AX(JZ, 5, 6),        ABC(ADDI, 2, 2, 1), ABC(MUL, 4, 3, 3),
    AX(JUMP, 0, 2),     ABC(PUT, 6, 4, 0),   ABC(ADD, 4, 4, 3),  ABC(JLT, 4, 0, -3),
    ABC(ADDI, 3, 3, 1), ABC(JLT, 3, 0, -10), ABC(RETURN, 2, 0, 0),
};

// main(r0) does r0 rounds, and mixes into r1 a count of primes and a common divisor in each.
static const uint32_t entry[] = {
    AX(LOADI, 1, 1),      AX(LOADI, 6, 1),      AX(LOADI, 7, 31),       AX(JZ, 0, 12),
    ABC(ANDI, 2, 0, 63),  ABC(ADDI, 2, 2, 100), ABC(CALL, 2, SIEVE, 0), ABC(MUL, 1, 1, 7),
    ABC(ADD, 1, 1, 2),    ABC(SHRI, 2, 1, 3),   ABC(SHRI, 3, 1, 11),    ABC(XOR, 3, 3, 0),
    ABC(CALL, 2, GCD, 0), ABC(XOR, 1, 1, 2),    ABC(SUB, 0, 0, 6),      AX(JUMP, 0, -13),
    ABC(RETURN, 1, 0, 0),
};

static const uint32_t *const functions[] = {gcd, sieve, entry};

static uint32_t cells[1024];
static int faults;

// A program that goes out of bounds is given a spare cell.
__attribute__((noinline)) static uint32_t *cell(uint32_t index) {
  if (index < sizeof cells / sizeof *cells) return &cells[index];
  faults++;
  return &cells[0];
}

static uint32_t execute(const uint32_t *pc, const uint32_t *arguments) {
  static const void *const handlers[OPCODES] = {
      &&loadi, &&move, &&add, &&addi, &&sub, &&mul, &&rem, &&xor,  &&shri,
      &&andi,  &&get,  &&put, &&jump, &&jlt, &&jz,  &&call, &&leave,
  };
  uint32_t r[8], word;
  r[0] = arguments[0];
  r[1] = arguments[1];
#define A (word >> 8 & 255)
#define B (word >> 16 & 255)
#define C (word >> 24)
#define SIGNED_C ((int32_t)word >> 24)
#define X ((int32_t)word >> 16)
#define NEXT goto *handlers[(word = *pc++) & 255]
  NEXT;
loadi:
  r[A] = X;
  NEXT;
move:
  r[A] = r[B];
  NEXT;
add:
  r[A] = r[B] + r[C];
  NEXT;
addi:
  r[A] = r[B] + SIGNED_C;
  NEXT;
sub:
  r[A] = r[B] - r[C];
  NEXT;
mul:
  r[A] = r[B] * r[C];
  NEXT;
rem:
  r[A] = r[B] % r[C];
  NEXT;
xor:
  r[A] = r[B] ^ r[C];
  NEXT;
shri:
  r[A] = r[B] >> C;
  NEXT;
andi:
  r[A] = r[B] & C;
  NEXT;
get:
  r[A] = *cell(r[B]);
  NEXT;
put:
  *cell(r[B]) = r[A];
  NEXT;
jump:
  pc += X;
  NEXT;
jlt:
  if (r[A] < r[B]) pc += SIGNED_C;
  NEXT;
jz:
  if (!r[A]) pc += X;
  NEXT;
call:
  r[A] = execute(functions[B], &r[A]);
  NEXT;
leave:
  return r[A];
}

__attribute__((export_name("run"))) uint32_t run(uint32_t size) {
  uint32_t arguments[2] = {size, 0};
  return execute(functions[MAIN], arguments) + faults;
}
