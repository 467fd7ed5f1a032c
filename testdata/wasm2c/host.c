/* The host of a module that wasm2c has translated: the little of WASI that the benchmark's guests call.
 * The benchmark adds a definition that fails for each of the module's other imports. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "guest.h"

/* wasm2c has changed its names since the version in Debian 12. */
#ifdef CURRENT_WASM2C
#define WASI(name, ...) w2c_wasi__snapshot__preview1_##name(struct w2c_wasi__snapshot__preview1 *unused, __VA_ARGS__)
#define RUN(guest) (wasm2c_guest_instantiate(guest, NULL), w2c_guest_0x5Fstart(guest))
static w2c_guest guest;
#else
#define WASI(name, ...) \
  Z_wasi_snapshot_preview1Z_##name(struct Z_wasi_snapshot_preview1_instance_t *unused, __VA_ARGS__)
#define RUN(guest) (Z_guest_init_module(), Z_guest_instantiate(guest, NULL), Z_guestZ__start(guest))
static Z_guest_instance_t guest;
#endif

enum { bad_descriptor = 8, input_output_error = 29 };

static char **arguments;

static uint8_t *at(u32 address) { return guest.w2c_memory.data + address; }
static u32 *word(u32 address) { return (u32 *)at(address); }

u32 WASI(args_sizes_get, u32 count, u32 bytes) {
  *word(count) = *word(bytes) = 0;
  for (char **argument = arguments; *argument; argument++) {
    *word(count) += 1;
    *word(bytes) += strlen(*argument) + 1;
  }
  return 0;
}

u32 WASI(args_get, u32 pointers, u32 text) {
  for (char **argument = arguments; *argument; argument++, pointers += 4) {
    *word(pointers) = text;
    strcpy((char *)at(text), *argument);
    text += strlen(*argument) + 1;
  }
  return 0;
}

u32 WASI(environ_sizes_get, u32 count, u32 bytes) { return *word(count) = *word(bytes) = 0; }

u32 WASI(environ_get, u32 pointers, u32 text) { return 0; }

u32 WASI(clock_time_get, u32 clock, u64 precision, u32 result) {
  /* WASI numbers its clocks as Linux does. */
  struct timespec now;
  clock_gettime(clock, &now);
  *(u64 *)at(result) = now.tv_sec * 1000000000ull + now.tv_nsec;
  return 0;
}

u32 WASI(random_get, u32 address, u32 count) { return getentropy(at(address), count) ? input_output_error : 0; }

/* A transfer may be short, so only the first buffer that is not empty is used. */
static u32 transfer(int writes, u32 descriptor, u32 buffers, u32 count, u32 result) {
  for (; count > 1 && word(buffers)[1] == 0; count--) buffers += 8;
  uint8_t *start = at(word(buffers)[0]);
  size_t room = word(buffers)[1];
  ssize_t bytes = writes ? write(descriptor, start, room) : read(descriptor, start, room);
  *word(result) = bytes;
  return bytes < 0 ? input_output_error : 0;
}

u32 WASI(fd_read, u32 descriptor, u32 buffers, u32 count, u32 result) {
  return transfer(0, descriptor, buffers, count, result);
}

u32 WASI(fd_write, u32 descriptor, u32 buffers, u32 count, u32 result) {
  return transfer(1, descriptor, buffers, count, result);
}

/* No folder is granted. */
u32 WASI(fd_prestat_get, u32 descriptor, u32 result) { return bad_descriptor; }

void WASI(proc_exit, u32 status) { exit(status); }

int main(int count, char **given) {
  arguments = given;
  wasm_rt_init();
  RUN(&guest);
  return 0;
}
