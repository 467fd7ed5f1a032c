/* The futamura guest SDK, for C99 and C++. It needs no other file.
 *
 * An interpreter marks its loop with the intrinsics, and asks during initialization for a copy of itself for each
 * piece of bytecode. On any target but wasm32 all of this is plain code, and no request is ever answered. */
#ifndef FUTAMURA_H
#define FUTAMURA_H

#include <stddef.h>
#include <stdint.h>

/* Define both of these to keep requests somewhere other than in malloc's heap. Blocks must be aligned to 8 bytes. */
#ifndef FUTAMURA_ALLOCATE
#include <stdlib.h>
#define FUTAMURA_ALLOCATE(size) malloc(size)
#define FUTAMURA_FREE(block) free(block)
#endif

#ifdef __cplusplus
extern "C" {
#endif

#ifdef __wasm32__
#define FUTAMURA_INLINE_ static inline __attribute__((always_inline, unused))
#define FUTAMURA_INTRINSIC_(module, name, declaration, plain) __attribute__((import_module(module), import_name(name), nothrow)) declaration;
#define FUTAMURA_PURE_ __attribute__((const))
#else
#define FUTAMURA_INLINE_ static inline
#define FUTAMURA_INTRINSIC_(module, name, declaration, plain) static inline declaration { plain; }
#define FUTAMURA_PURE_
#endif

/* Contexts. The interpreter's code is copied once for each key, which is a number or a pointer: usually the PC. */

FUTAMURA_INTRINSIC_("weval", "push.context", void futamura_push_context_(uintptr_t key), (void)key)
FUTAMURA_INTRINSIC_("weval", "update.context", void futamura_update_context_(uintptr_t key), (void)key)
FUTAMURA_INTRINSIC_("weval", "pop.context", void futamura_pop_context(void), (void)0)
#define futamura_push_context(key) futamura_push_context_((uintptr_t)(key))
#define futamura_update_context(key) futamura_update_context_((uintptr_t)(key))

/* What is known. */

/* Is 1 in a specialized copy and 0 in the interpreter, so one function can serve as both. */
FUTAMURA_INTRINSIC_("futamura", "is.specialized", FUTAMURA_PURE_ int futamura_is_specialized(void), return 0)

/* Returns its first argument. If that and the size are known, loads through the result take their values from the
 * snapshot. Those bytes must never change again. */
FUTAMURA_INTRINSIC_("futamura", "constant", FUTAMURA_PURE_ const void *futamura_constant(const void *start, size_t size),
                    (void)size; return start)

/* Returns a value, which must be from low to high. Each such value gets a copy of the code up to the next context. */
FUTAMURA_INTRINSIC_("weval", "specialize.value", uint32_t futamura_specialize_value(uint32_t value, uint32_t low, uint32_t high),
                    (void)low; (void)high; return value)

/* Says that the path through here is seldom taken. */
FUTAMURA_INTRINSIC_("futamura", "cold", void futamura_cold(void), (void)0)

/* Registers. A specialized copy keeps them out of memory, and starts them at 0. The interpreter keeps them in the
 * given file, which it must clear itself. An index must be known. */

FUTAMURA_INTRINSIC_("weval", "read.reg", uint64_t futamura_read_register_(uint64_t index), return index)
FUTAMURA_INTRINSIC_("weval", "write.reg", void futamura_write_register_(uint64_t index, uint64_t value), (void)index; (void)value)
FUTAMURA_INTRINSIC_("weval", "read.specialization.global", uint64_t futamura_read_global_(uint32_t index), return index)

FUTAMURA_INLINE_ uint64_t futamura_read_register(const uint64_t *file, uint32_t index) {
  return futamura_is_specialized() ? futamura_read_register_(index) : file[index];
}

FUTAMURA_INLINE_ void futamura_write_register(uint64_t *file, uint32_t index, uint64_t value) {
  if (futamura_is_specialized()) futamura_write_register_(index, value);
  else file[index] = value;
}

/* Returns one of the request's globals in a specialized copy, and the given value in the interpreter. */
FUTAMURA_INLINE_ uint64_t futamura_read_global(uint32_t index, uint64_t otherwise) {
  return futamura_is_specialized() ? futamura_read_global_(index) : otherwise;
}

/* An operand stack and locals that stay in memory, but whose stores are put off. Each takes the slot's own address.
 * Call futamura_sync before any other code reads or moves them. A return discards what is still put off. */

FUTAMURA_INTRINSIC_("weval", "push.stack", void futamura_push(uint64_t *slot, uint64_t value), *slot = value)
FUTAMURA_INTRINSIC_("weval", "pop.stack", uint64_t futamura_pop(const uint64_t *slot), return *slot)
FUTAMURA_INTRINSIC_("weval", "read.stack", uint64_t futamura_read_stack(const uint64_t *slot, uint32_t depth), (void)depth; return *slot)
FUTAMURA_INTRINSIC_("weval", "write.stack", void futamura_write_stack(uint64_t *slot, uint32_t depth, uint64_t value), (void)depth; *slot = value)
FUTAMURA_INTRINSIC_("weval", "read.local", uint64_t futamura_read_local(const uint64_t *slot, uint32_t index), (void)index; return *slot)
FUTAMURA_INTRINSIC_("weval", "write.local", void futamura_write_local(uint64_t *slot, uint32_t index, uint64_t value), (void)index; *slot = value)
FUTAMURA_INTRINSIC_("weval", "sync.stack", void futamura_sync(void), (void)0)

/* Diagnostics, which act only while futamura runs. */

FUTAMURA_INTRINSIC_("weval", "assert.const32", void futamura_assert_known_(uintptr_t value, uint32_t line), (void)value; (void)line)
FUTAMURA_INTRINSIC_("weval", "abort.specialization", void futamura_give_up_(uint32_t line, uint32_t fatal), (void)line; (void)fatal)
FUTAMURA_INTRINSIC_("weval", "print", void futamura_print_(const char *message, uint32_t line, uintptr_t value), (void)message; (void)line; (void)value)
/* Fails the request unless a value is known. */
#define futamura_assert_known(value) futamura_assert_known_((uintptr_t)(value), __LINE__)
/* Leaves to the interpreter any bytecode that can reach this. */
#define futamura_give_up() futamura_give_up_(__LINE__, 1)
/* Shows what is known of a value. */
#define futamura_print(message, value) futamura_print_(message, __LINE__, (uintptr_t)(value))

/* Requests. */

typedef void (*futamura_function)(void);

enum { FUTAMURA_I32_, FUTAMURA_I64_, FUTAMURA_F32_, FUTAMURA_F64_, FUTAMURA_BUFFER_, FUTAMURA_RUNTIME_ = 255 };

/* What a request says of one parameter. Make one with the functions below. */
typedef struct futamura_argument {
  uint32_t kind;
  uint64_t bits; /* or a buffer's size */
  const void *contents;
} futamura_argument;

FUTAMURA_INLINE_ futamura_argument futamura_argument_(uint32_t kind, uint64_t bits, const void *contents) {
  futamura_argument argument = {kind, bits, contents};
  return argument;
}

FUTAMURA_INLINE_ void futamura_copy_(void *to, const void *from, size_t size) {
  while (size--) ((unsigned char *)to)[size] = ((const unsigned char *)from)[size];
}

FUTAMURA_INLINE_ futamura_argument futamura_float_(uint32_t kind, const void *value, size_t size) {
  uint64_t bits = 0;
  futamura_copy_(&bits, value, size);
  return futamura_argument_(kind, bits, 0);
}

/* A parameter that stays a parameter. */
FUTAMURA_INLINE_ futamura_argument futamura_runtime(void) { return futamura_argument_(FUTAMURA_RUNTIME_, 0, 0); }
/* A parameter that is fixed. The copy ignores what it is passed there. */
FUTAMURA_INLINE_ futamura_argument futamura_i32(uint32_t value) { return futamura_argument_(FUTAMURA_I32_, value, 0); }
FUTAMURA_INLINE_ futamura_argument futamura_i64(uint64_t value) { return futamura_argument_(FUTAMURA_I64_, value, 0); }
FUTAMURA_INLINE_ futamura_argument futamura_f32(float value) { return futamura_float_(FUTAMURA_F32_, &value, sizeof value); }
FUTAMURA_INLINE_ futamura_argument futamura_f64(double value) { return futamura_float_(FUTAMURA_F64_, &value, sizeof value); }
FUTAMURA_INLINE_ futamura_argument futamura_pointer(const void *value) { return futamura_i32((uint32_t)(uintptr_t)value); }
/* A pointer that stays a parameter, and always points at bytes equal to these. The size is in bytes. */
FUTAMURA_INLINE_ futamura_argument futamura_buffer(const void *contents, size_t size) { return futamura_argument_(FUTAMURA_BUFFER_, size, contents); }

typedef struct futamura_request {
  struct futamura_request *next, *previous;
  uint32_t *label; /* null, or a mark, the address of this request and its name */
  uint32_t globals;
  futamura_function generic;
  void *arguments;
  uint32_t arguments_size;
  void *answer;
} futamura_request;

#ifdef __wasm32__

/* These are weak, so that every file may include this header. */
__attribute__((weak)) futamura_request *futamura_pending_;
__attribute__((weak)) unsigned char futamura_has_run_;
__attribute__((weak, export_name("weval.pending.head"))) futamura_request **futamura_pending_address_(void) { return &futamura_pending_; }
__attribute__((weak, export_name("weval.is.wevaled"))) unsigned char *futamura_has_run_address_(void) { return &futamura_has_run_; }

FUTAMURA_INLINE_ size_t futamura_padded_size_(const futamura_argument *argument) {
  return argument->kind == FUTAMURA_BUFFER_ ? ((size_t)argument->bits + 7) / 8 * 8 : 0;
}

static inline __attribute__((unused)) futamura_request *futamura_submit_(void *answer, futamura_function generic, size_t globals,
                                                                         const futamura_argument *arguments, size_t count) {
  size_t size = 0, i;
  futamura_request *request;
  uint64_t *next;
  for (i = 0; i < count; i++) size += 2 * sizeof *next + futamura_padded_size_(&arguments[i]);
  if (futamura_has_run_ || !(request = (futamura_request *)FUTAMURA_ALLOCATE(sizeof *request + size))) return 0;
  request->arguments = next = (uint64_t *)(request + 1);
  for (i = 0; i < count; i++) {
    size_t padded = futamura_padded_size_(&arguments[i]);
    *next++ = (uint64_t)arguments[i].kind << 32 | (arguments[i].kind != FUTAMURA_RUNTIME_);
    *next++ = (uint64_t)padded << 32 | arguments[i].bits;
    if (padded) {
      next[padded / sizeof *next - 1] = 0;
      futamura_copy_(next, arguments[i].contents, (size_t)arguments[i].bits);
      next += padded / sizeof *next;
    }
  }
  request->label = 0, request->globals = globals, request->generic = generic, request->arguments_size = size, request->answer = answer;
  request->previous = 0, request->next = futamura_pending_;
  if (request->next) request->next->previous = request;
  return futamura_pending_ = request;
}

/* Names a request, for profilers, backtraces and reports. The name is copied. Either argument may be null. */
static inline __attribute__((unused)) void futamura_name(futamura_request *request, const char *name) {
  const volatile char *end = name; /* volatile, or the compiler would call the C library's strlen */
  uint32_t *label;
  if (!request || !name) return;
  while (*end++) {}
  if (!(label = (uint32_t *)FUTAMURA_ALLOCATE(2 * sizeof *label + (size_t)(end - name)))) return;
  label[0] = 0x656d616e;
  label[1] = (uint32_t)(uintptr_t)request;
  futamura_copy_(label + 2, name, (size_t)(end - name));
  if (request->label) FUTAMURA_FREE(request->label);
  request->label = label;
}

/* Frees a request, and withdraws it if it is pending. Call it before its answer goes out of existence. */
FUTAMURA_INLINE_ void futamura_release(futamura_request *request) {
  if (!request) return;
  if (request->previous) request->previous->next = request->next;
  else if (futamura_pending_ == request) futamura_pending_ = request->next;
  if (request->next) request->next->previous = request->previous;
  if (request->label) FUTAMURA_FREE(request->label);
  FUTAMURA_FREE(request);
}

#else

FUTAMURA_INLINE_ futamura_request *futamura_submit_(void *answer, futamura_function generic, size_t globals,
                                                    const futamura_argument *arguments, size_t count) {
  (void)answer, (void)generic, (void)globals, (void)arguments, (void)count;
  return 0;
}

FUTAMURA_INLINE_ void futamura_name(futamura_request *request, const char *name) { (void)request, (void)name; }
FUTAMURA_INLINE_ void futamura_release(futamura_request *request) { (void)request; }

#endif

/* Asks for a copy of a function that is specialized on an array of arguments, one for each leading parameter. The
 * answer is the address of a pointer to such a function, which is set only if the request succeeds. This returns null
 * if there is no memory, or if futamura has run already. */
#define futamura_specialize(answer, generic, arguments, count) futamura_specialize_with_globals(answer, generic, 0, arguments, count)

/* The same, where so many leading arguments are for futamura_read_global. */
#define futamura_specialize_with_globals(answer, generic, globals, arguments, count) \
  ((void)sizeof(*(answer) = (generic)), futamura_submit_(answer, (futamura_function)(generic), globals, arguments, count))

/* Entry points. */

#if defined(__wasm32__) && defined(__wasi__)

void __wasm_call_ctors(void);
int __wasilibc_register_preopened_fd(int fd, const char *prefix);
__attribute__((noreturn)) void exit(int);
#define FUTAMURA_WASI_(name) __attribute__((import_module("wasi_snapshot_preview1"), import_name(#name))) int futamura_##name##_
FUTAMURA_WASI_(args_sizes_get)(size_t *count, size_t *size);
FUTAMURA_WASI_(args_get)(char **pointers, char *text);
FUTAMURA_WASI_(fd_prestat_get)(int fd, size_t kind_and_length[2]);
FUTAMURA_WASI_(fd_prestat_dir_name)(int fd, char *name, size_t length);

/* The C library learned its directories during initialization, and a later run has others. */
static inline __attribute__((unused)) void futamura_find_directories_(void) {
  size_t status[2];
  char *name;
  int fd;
  for (fd = 3; !futamura_fd_prestat_get_(fd, status) && (name = (char *)FUTAMURA_ALLOCATE(status[1] + 1)); fd++) {
    name[status[1]] = 0;
    if (!futamura_fd_prestat_dir_name_(fd, name, status[1])) __wasilibc_register_preopened_fd(fd, name);
    FUTAMURA_FREE(name);
  }
}

static inline __attribute__((unused)) void futamura_resume_(int (*run)(int, char **)) {
  size_t count, size;
  char **arguments;
  if (futamura_args_sizes_get_(&count, &size) || !(arguments = (char **)FUTAMURA_ALLOCATE((count + 1) * sizeof *arguments + size)) ||
      futamura_args_get_(arguments, (char *)(arguments + count + 1)))
    __builtin_trap();
  arguments[count] = 0;
  futamura_find_directories_();
  exit(run((int)count, arguments));
}

/* Stands in for main. The first function, void(void), runs before the snapshot. The second, int(int, char **), runs
 * each time the module does. Link with -nostartfiles. */
#define FUTAMURA_MAIN(initialize, run)                                                                          \
  __attribute__((export_name("wizer-initialize"))) void futamura_initialize_export_(void) {                     \
    __wasm_call_ctors();                                                                                        \
    initialize();                                                                                               \
  }                                                                                                             \
  __attribute__((export_name("wizer.resume"))) void futamura_resume_export_(void) { futamura_resume_(run); }    \
  __attribute__((export_name("_start"))) void futamura_start_(void) __asm__("_start");                          \
  void futamura_start_(void) {                                                                                  \
    futamura_initialize_export_();                                                                              \
    futamura_resume_export_();                                                                                  \
  }

#else

#define FUTAMURA_MAIN(initialize, run) \
  int main(int count, char **arguments) { return initialize(), run(count, arguments); }

#endif

#ifdef __cplusplus
}
#endif

#endif
