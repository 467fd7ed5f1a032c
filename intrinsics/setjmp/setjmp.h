/* setjmp and longjmp for a C library that lacks them. Compile with clang 19 or later and
 * -mexception-handling -mllvm -wasm-enable-sjlj, and link setjmp.c. */
#ifndef FUTAMURA_SETJMP_H
#define FUTAMURA_SETJMP_H

typedef struct futamura_jump {
  void *activation;
  unsigned label;
  /* The exception carries the address of this. */
  struct {
    struct futamura_jump *to;
    int value;
  } thrown;
} jmp_buf[1];

#ifdef __cplusplus
extern "C" {
#endif
__attribute__((returns_twice)) int setjmp(jmp_buf);
__attribute__((noreturn)) void longjmp(jmp_buf, int);
#ifdef __cplusplus
}
#endif

#endif
