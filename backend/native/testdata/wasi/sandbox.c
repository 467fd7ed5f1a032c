#include "guest.h"

enum { MTIM_NOW = __WASI_FSTFLAGS_MTIM_NOW };

/* refuse_target tries the calls that follow a link at the end of a path. */
static void refuse_target(int fd, const char *path, int error) {
  __wasi_filestat_t status;
  EQUAL(try_open(fd, FOLLOW, path, 0), error);
  EQUAL(try_open(fd, FOLLOW, path, __WASI_OFLAGS_DIRECTORY), error);
  EQUAL(try_open(fd, FOLLOW, path, __WASI_OFLAGS_TRUNC), error);
  TRUE(try_open(fd, FOLLOW, path, __WASI_OFLAGS_CREAT));
  EQUAL(__wasi_path_filestat_get(fd, FOLLOW, path, &status), error);
  EQUAL(__wasi_path_filestat_set_times(fd, FOLLOW, path, 0, 0, MTIM_NOW), error);
  EQUAL(__wasi_path_link(fd, FOLLOW, path, GRANTED, "new"), EITHER(error, EINVAL));
}

static void refuse(int fd, const char *path, int error) {
  uint8_t text[8];
  __wasi_size_t bytes;
  __wasi_filestat_t status;
  refuse_target(fd, path, error);
  EQUAL(try_open(fd, 0, path, 0), error);
  if (!in_wasmtime) EQUAL(__wasi_path_filestat_get(fd, 0, path, &status), error);
  EQUAL(__wasi_path_filestat_set_times(fd, 0, path, 0, 0, MTIM_NOW), error);
  EQUAL(__wasi_path_readlink(fd, path, text, sizeof text, &bytes), error);
  EQUAL(__wasi_path_create_directory(fd, path), error);
  EQUAL(__wasi_path_remove_directory(fd, path), error);
  EQUAL(__wasi_path_unlink_file(fd, path), error);
  EQUAL(__wasi_path_symlink("file", fd, path), error);
  EQUAL(__wasi_path_link(fd, 0, path, GRANTED, "new"), error);
  EQUAL(__wasi_path_link(GRANTED, 0, "file", fd, path), error);
  EQUAL(__wasi_path_rename(fd, path, GRANTED, "new"), error);
  EQUAL(__wasi_path_rename(GRANTED, "file", fd, path), error);
}

/* The arguments are absolute paths beside the granted folder. The test has made the links that start with "absolute". */
SCENARIO(confinement) {
  put("file", "inside");
  OK(mkdir("granted/dir", 0777));
  OK(symlink("..", "granted/up"));
  OK(symlink(".", "granted/here"));
  OK(symlink("..", "granted/dir/top"));
  OK(symlink("../outside", "granted/out"));
  OK(symlink("../outside/secret", "granted/secret"));
  OK(symlink("../outside/new", "granted/dangling"));
  OK(symlink("dir/top/secret", "granted/chain"));
  OK(symlink("loop", "granted/loop"));
  EQUAL(__wasi_path_symlink(arguments[0], GRANTED, "new"), EPERM);
  TRUE(holds("here/dir/top/dir/../file", "inside"));

  for (char **path = arguments; *path; path++) refuse(GRANTED, *path, EPERM);
  for (char **path = (char *[]){"..", "../", "./..", "dir/../..", "../outside/secret", "../outside/new", "../outside/empty", "../outside/link",
         "../granted/file", "../second", "dir//..//../outside", "up/outside", "up/.", "here/..", "dir/top/../outside/secret", "out/secret", "out/new",
         "out/empty/", "absolute/secret", "absolute/new", "absolute/.", NULL}; *path; path++) {
    refuse(GRANTED, *path, EPERM);
  }
  refuse(GRANTED, "loop/file", ELOOP);
  refuse_target(GRANTED, "loop", ELOOP);
  for (char **path = (char *[]){"up", "out", "secret", "dangling", "chain", "absolute", "absolute-secret", NULL}; *path; path++) {
    refuse_target(GRANTED, *path, EPERM);
    EQUAL(try_open(GRANTED, 0, *path, __WASI_OFLAGS_TRUNC), ELOOP);
  }
  /* A slash makes Linux follow a link. */
  for (char **path = (char *[]){"up/", "out/", "absolute//", "dangling/", NULL}; *path; path++) {
    refuse_target(GRANTED, *path, EPERM);
    EQUAL(try_open(GRANTED, 0, *path, 0), EPERM);
    TRUE(__wasi_path_filestat_get(GRANTED, 0, *path, &(__wasi_filestat_t){0}) || in_wasmtime);
    TRUE(__wasi_path_create_directory(GRANTED, *path) && __wasi_path_remove_directory(GRANTED, *path));
    TRUE(__wasi_path_link(GRANTED, 0, *path, GRANTED, "new") && __wasi_path_rename(GRANTED, "dir", GRANTED, *path));
  }
  TRUE(__wasi_path_remove_directory(SECOND, ".") && __wasi_path_rename(SECOND, ".", GRANTED, "new"));

  int inner = open("granted/dir", O_RDONLY | O_DIRECTORY);
  for (char **path = (char *[]){"..", "../file", "top/file", "../../outside/secret", NULL}; *path; path++) refuse(inner, *path, EPERM);
  refuse(open("granted/dir/..", O_RDONLY), "../outside/secret", EPERM);

  /* These act on the link itself. */
  OK(link("granted/secret", "granted/twin"));
  refuse_target(GRANTED, "twin", EPERM);
  OK(rename("granted/file", "granted/secret"));
  OK(unlink("granted/absolute-secret"));
}

#define RAW(name) __attribute__((import_module("wasi_snapshot_preview1"), import_name(#name))) int raw_##name
RAW(path_unlink_file)(int fd, const char *path, int bytes);
RAW(path_symlink)(const char *target, int target_bytes, int fd, const char *path, int bytes);

/* Linux would take each name only as far as its zero. */
SCENARIO(zeros) {
  put("file", "inside");
  EQUAL(raw_path_unlink_file(GRANTED, "file\0x", 6), EINVAL);
  EQUAL(raw_path_unlink_file(GRANTED, "..\0/outside/secret", 18), EINVAL);
  EQUAL(raw_path_symlink("file\0x", 6, GRANTED, "new", 3), EINVAL);
  TRUE(holds("file", "inside"));
}

/* The input is a folder that was not granted, and the output is a file in it, open for appending. */
SCENARIO(streams) {
  __wasi_size_t bytes;
  refuse(0, "secret", EBADF);
  EQUAL(__wasi_fd_readdir(0, (uint8_t[64]){0}, 64, 0, &bytes), EBADF);
  EQUAL(__wasi_fd_filestat_set_times(0, 0, 0, MTIM_NOW), EBADF);
  EQUAL(__wasi_fd_filestat_set_size(1, 0), EBADF);
  EQUAL(__wasi_fd_fdstat_set_flags(1, 0), EBADF);
}

/* The process starts with no streams. */
SCENARIO(streamless) {
  int fd = open("granted/file", O_WRONLY | O_CREAT);
  EQUAL(write(fd, "data", 4), 4);
  for (int stream = 0; stream < 3; stream++) write(stream, "stray", 5);
  __builtin_trap();
}

/* The first folder is not there. */
SCENARIO(missing) {
  FAILS(open("granted/file", O_WRONLY | O_CREAT), ENOENT);
  FAILS(mkdir("granted/dir", 0777), ENOENT);
  TRUE(!opendir("granted"));
  EQUAL(try_open(GRANTED, 0, "file", __WASI_OFLAGS_CREAT), ENOENT);
  OK(try_open(SECOND, 0, "kept", __WASI_OFLAGS_CREAT));
  OK(access("second/kept", F_OK));
}
