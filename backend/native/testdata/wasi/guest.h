/* A guest that checks WASI from the inside. Its first argument names a scenario. It prints each check that fails.
   The same checks run under Wasmtime, which shows that they expect the right thing. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <wasi/api.h>

#define SCENARIO(name) static void name(void); \
  __attribute__((constructor)) static void add_##name(void) { add_scenario(#name, name); } static void name(void)
void add_scenario(const char *name, void (*run)(void));

extern char **arguments;
extern int in_wasmtime;

#define EQUAL(got, want) equal(__FILE__, __LINE__, #got, (got), (want))
#define TRUE(condition) EQUAL(!!(condition), 1)
#define OK(call) EQUAL(call, 0)
/* FAILS is for the C library. The calls of WASI return the same numbers. */
#define FAILS(call, error) EQUAL((call) == -1 ? errno : 0, error)
void equal(const char *file, int line, const char *text, long long got, long long want);

/* EITHER marks where the two differ on purpose. */
#define EITHER(native, wasmtime) (in_wasmtime ? (wasmtime) : (native))

enum { GRANTED = 3, SECOND = 4, CLOSED = 99, FOLLOW = __WASI_LOOKUPFLAGS_SYMLINK_FOLLOW };

/* These take paths below the first granted folder. */
void put(const char *path, const char *text);
int holds(const char *path, const char *text);
/* try_open returns WASI's error. */
int try_open(int folder, int lookup, const char *path, int how);
