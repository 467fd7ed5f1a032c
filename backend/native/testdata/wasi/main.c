#include "guest.h"

static struct { const char *name; void (*run)(void); } scenarios[32];
static int count, failures;
char **arguments;
int in_wasmtime;

void add_scenario(const char *name, void (*run)(void)) {
  scenarios[count].name = name;
  scenarios[count++].run = run;
}

void equal(const char *file, int line, const char *text, long long got, long long want) {
  if (got != want && failures++ < 50) fprintf(stderr, "%s:%d: %s is %lld, not %lld\n", file, line, text, got, want);
}

void put(const char *path, const char *text) {
  int fd = openat(GRANTED, path, O_WRONLY | O_CREAT | O_TRUNC);
  EQUAL(write(fd, text, strlen(text)), strlen(text));
  OK(close(fd));
}

int holds(const char *path, const char *text) {
  char buffer[256];
  int fd = openat(GRANTED, path, O_RDONLY), bytes = read(fd, buffer, sizeof buffer);
  close(fd);
  return bytes == strlen(text) && !memcmp(buffer, text, bytes);
}

int try_open(int folder, int lookup, const char *path, int how) {
  __wasi_fd_t fd;
  __wasi_rights_t rights = how & (__WASI_OFLAGS_CREAT | __WASI_OFLAGS_TRUNC) ? __WASI_RIGHTS_FD_WRITE : __WASI_RIGHTS_FD_READ;
  int error = __wasi_path_open(folder, lookup, path, how, rights, 0, 0, &fd);
  return error ? error : __wasi_fd_close(fd);
}

int main(int argc, char **argv) {
  arguments = argv + 2;
  in_wasmtime = getenv("IN_WASMTIME") != NULL;
  for (int i = 0; i < count; i++) {
    if (!strcmp(argv[1], scenarios[i].name)) return scenarios[i].run(), failures != 0;
  }
  fprintf(stderr, "there is no scenario %s\n", argv[1]);
  return 2;
}
