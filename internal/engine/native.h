#include <stddef.h>
#include <stdint.h>

// Starts a detached thread that calls futamuraServeThread(handle). Returns an errno value.
int futamura_start_thread(uintptr_t handle, size_t stack_size);

void futamura_release_free_memory(void);

// Part of Wasmtime's C API that its Go bindings link but do not wrap.
void *wasmtime_func_to_raw(void *context, const void *func);
