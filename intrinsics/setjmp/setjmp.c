/* The functions that clang calls in place of setjmp and longjmp. They need a file of their own:
 * next to a call of setjmp, clang renames them and then emits invalid code. */
#include "setjmp.h"

enum { LONGJMP_TAG = 1 };

void __wasm_setjmp(struct futamura_jump *jump, unsigned label, void *activation) {
  jump->activation = activation;
  jump->label = label;
}

/* Says which setjmp of an activation a jump goes to, or 0 if it goes to another activation. */
unsigned __wasm_setjmp_test(struct futamura_jump *jump, void *activation) {
  return jump->activation == activation ? jump->label : 0;
}

void __wasm_longjmp(struct futamura_jump *jump, int value) {
  jump->thrown.to = jump;
  jump->thrown.value = value ? value : 1;
  __builtin_wasm_throw(LONGJMP_TAG, &jump->thrown);
}
