#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "_cgo_export.h"
#include "native.h"

static void *serve(void *handle) {
  futamuraServeThread((uintptr_t)handle);
#ifndef _WIN32
  // Wasmtime unmaps this thread's signal stack as it exits, so no handler may run from here on.
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, NULL);
#endif
  return NULL;
}

int futamura_start_thread(uintptr_t handle, size_t stack_size) {
  pthread_attr_t attributes;
  pthread_t thread;
  int error = pthread_attr_init(&attributes);
  if (error) return error;
  error = pthread_attr_setstacksize(&attributes, stack_size);
  if (!error) error = pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  if (!error) error = pthread_create(&thread, &attributes, serve, (void *)handle);
  pthread_attr_destroy(&attributes);
  return error;
}

void futamura_release_free_memory(void) {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}
