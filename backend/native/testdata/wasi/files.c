#include <sys/uio.h>

#include "guest.h"

SCENARIO(transfers) {
  char a[4] = "", b[9] = "";
  int fd = open("granted/new", O_RDWR | O_CREAT | O_EXCL);
  FAILS(open("granted/new", O_RDWR | O_CREAT | O_EXCL), EEXIST);
  EQUAL(write(fd, "0123456789", 10), 10);
  EQUAL(lseek(fd, -4, SEEK_END), 6);
  EQUAL(lseek(fd, -4, SEEK_CUR), 2);
  FAILS(lseek(fd, -3, SEEK_CUR), EINVAL);
  EQUAL(pwrite(fd, "ab", 2, 4), 2);
  EQUAL(pread(fd, b, 8, 7), 3);
  TRUE(!strcmp(b, "789"));
  EQUAL(pread(fd, b, 8, 100), 0);
  EQUAL(lseek(fd, 0, SEEK_CUR), 2);
  /* Wasmtime takes only the first vector that is not empty. */
  struct iovec parts[] = {{a, 0}, {a, 3}, {b, 8}};
  EQUAL(readv(fd, parts, 3), EITHER(8, 3));
  TRUE(!strcmp(a, "23a") && !strcmp(b, EITHER("b6789", "789")));
  EQUAL(preadv(fd, parts, 3, 1), EITHER(9, 3));
  TRUE(!strcmp(a, "123") && !strcmp(b, EITHER("ab6789", "789")));
  static struct iovec mostly_empty[1000];
  mostly_empty[999] = parts[1];
  OK(lseek(fd, 0, SEEK_SET));
  EQUAL(readv(fd, mostly_empty, 1000), 3);
  OK(ftruncate(fd, 5));
  OK(fsync(fd));
  OK(fdatasync(fd));
  OK(posix_fadvise(fd, 0, 5, POSIX_FADV_NORMAL));
  EQUAL(__wasi_fd_allocate(fd, 0, 100), ENOTSUP);
  TRUE(holds("new", "0123a"));

  OK(fcntl(fd, F_SETFL, O_APPEND));
  EQUAL(fcntl(fd, F_GETFL), O_RDWR | O_APPEND);
  FAILS(fcntl(fd, F_SETFL, O_SYNC), EINVAL);
  EQUAL(write(fd, "+", 1), 1);
  int appender = open("granted/new", O_WRONLY | O_APPEND), reader = open("granted/new", O_RDONLY);
  EQUAL(write(appender, "-", 1), 1);
  TRUE(holds("new", "0123a+-"));
  EQUAL(fcntl(appender, F_GETFL), O_WRONLY | O_APPEND);
  EQUAL(fcntl(reader, F_GETFL), O_RDONLY);
  FAILS(read(appender, a, 1), EBADF);
  FAILS(write(reader, a, 1), EBADF);
  TRUE(ftruncate(reader, 0) == -1);
  if (!in_wasmtime) {
    EQUAL(fcntl(open("granted/new", O_WRONLY | O_SYNC), F_GETFL), O_WRONLY | O_SYNC);
    EQUAL(fcntl(open("granted/new", O_WRONLY | O_DSYNC), F_GETFL), O_WRONLY | O_DSYNC);
  }
  put("new", "");
  TRUE(holds("new", ""));
}

SCENARIO(offsets) {
  const off_t far = (5ll << 30) + (1ll << 31) + 3;
  char text[5] = "";
  struct stat status;
  int fd = open("granted/sparse", O_RDWR | O_CREAT);
  EQUAL(pwrite(fd, "ab", 2, far), 2);
  EQUAL(lseek(fd, 0, SEEK_END), far + 2);
  EQUAL(write(fd, "cd", 2), 2);
  EQUAL(lseek(fd, 0, SEEK_CUR), far + 4);
  EQUAL(lseek(fd, -far, SEEK_CUR), 4);
  EQUAL(lseek(fd, 0xfffffff0ll, SEEK_SET), 0xfffffff0ll);
  EQUAL(pread(fd, text, 4, far), 4);
  TRUE(!strcmp(text, "abcd"));
  OK(ftruncate(fd, far + 1));
  OK(stat("granted/sparse", &status));
  EQUAL(status.st_size, far + 1);
}

SCENARIO(statuses) {
  const __wasi_timestamp_t accessed = 1234567890123456789, modified = 5000000000987654321;
  enum { ATIM = __WASI_FSTFLAGS_ATIM, MTIM = __WASI_FSTFLAGS_MTIM, MTIM_NOW = __WASI_FSTFLAGS_MTIM_NOW };
  __wasi_filestat_t file, other;
  put("file", "12345");
  OK(symlinkat("file", GRANTED, "link"));
  OK(__wasi_path_filestat_set_times(GRANTED, FOLLOW, "link", accessed, modified, ATIM | MTIM));
  OK(__wasi_path_filestat_set_times(GRANTED, 0, "link", 0, 7000000000, MTIM));
  OK(__wasi_path_filestat_get(GRANTED, FOLLOW, "link", &file));
  TRUE(file.filetype == __WASI_FILETYPE_REGULAR_FILE && file.size == 5 && file.nlink == 1);
  TRUE(file.atim == accessed && file.mtim == modified && file.ctim > accessed);
  OK(__wasi_path_filestat_get(GRANTED, 0, "link", &other));
  TRUE(other.filetype == __WASI_FILETYPE_SYMBOLIC_LINK && other.size == 4 && other.mtim == 7000000000);
  TRUE(other.ino != file.ino && other.dev == file.dev);
  int fd = open("granted/file", O_RDWR);
  OK(__wasi_fd_filestat_set_times(fd, 0, 0, MTIM_NOW));
  EQUAL(__wasi_fd_filestat_set_times(fd, 0, 0, MTIM | MTIM_NOW), EINVAL);
  OK(__wasi_fd_filestat_get(fd, &other));
  TRUE(other.ino == file.ino && other.atim == accessed && other.mtim > accessed && other.mtim < modified);
  OK(__wasi_fd_filestat_get(GRANTED, &other));
  EQUAL(other.filetype, __WASI_FILETYPE_DIRECTORY);
  if (!in_wasmtime) {
    OK(__wasi_path_filestat_get(GRANTED, 0, "ancient", &other));
    EQUAL(other.mtim, 0);
  }
}

SCENARIO(descriptors) {
  uint8_t name[8] = "";
  __wasi_size_t bytes;
  __wasi_prestat_t grant;
  OK(__wasi_fd_prestat_get(SECOND, &grant));
  EQUAL(grant.u.dir.pr_name_len, 6);
  EQUAL(__wasi_fd_prestat_dir_name(SECOND, name, 5), ENAMETOOLONG);
  OK(__wasi_fd_prestat_dir_name(SECOND, name, 6));
  TRUE(!strcmp((char *)name, "second"));
  int a = open("granted/a", O_WRONLY | O_CREAT), b = open("granted/b", O_WRONLY | O_CREAT);
  EQUAL(__wasi_fd_prestat_get(a, &grant), EBADF);
  EQUAL(__wasi_fd_renumber(a, CLOSED), EBADF);
  OK(__wasi_fd_renumber(a, a));
  OK(__wasi_fd_renumber(a, b));
  EQUAL(write(b, "to a", 4), 4);
  OK(__wasi_fd_renumber(b, 1));
  EQUAL(write(1, "!", 1), 1);
  TRUE(holds("a", "to a!") && holds("b", ""));
  for (int *fd = (int[]){a, b, CLOSED, 1024, 1 << 27, 1 << 28, -1, -100, 0}; *fd; fd++) {
    FAILS(close(*fd), EBADF);
    FAILS(write(*fd, "x", 1), EBADF);
    FAILS(lseek(*fd, 0, SEEK_SET), EBADF);
    FAILS(fstat(*fd, &(struct stat){0}), EBADF);
    EQUAL(__wasi_fd_pread(*fd, NULL, 0, 0, &bytes), EBADF);
    EQUAL(__wasi_fd_readdir(*fd, name, 8, 0, &bytes), EBADF);
    EQUAL(__wasi_fd_filestat_set_times(*fd, 0, 0, 0), EBADF);
    EQUAL(try_open(*fd, 0, "granted", 0), EBADF);
  }
  EQUAL(__wasi_sock_shutdown(0, __WASI_SDFLAGS_RD), ENOTSOCK);
}

/* The process may have only a few descriptors, so a call that leaks one soon fails. */
SCENARIO(leaks) {
  char text[8];
  OK(mkdir("granted/a", 0777));
  OK(mkdir("granted/a/b", 0777));
  for (int i = 0; i < 100; i++) {
    put("a/b/../b/file", "x");
    OK(renameat(GRANTED, "a/b/file", GRANTED, "a/file"));
    FAILS(renameat(GRANTED, "a/file", GRANTED, "a/b/none/file"), ENOENT);
    FAILS(readlinkat(GRANTED, "a/file", text, 8), EINVAL);
    EQUAL(try_open(GRANTED, 0, "a/b/../../..", 0), EPERM);
    EQUAL(try_open(GRANTED, 0, "a/b/", __WASI_OFLAGS_CREAT), EISDIR);
    int fd = open("granted/a/b/", O_RDONLY);
    OK(__wasi_fd_renumber(open("granted/a", O_RDONLY), fd));
    OK(close(fd));
  }
}

SCENARIO(exhaustion) {
  int last = -1;
  for (int fd; (fd = open("granted", O_RDONLY)) >= 0;) last = fd;
  EQUAL(errno, EMFILE);
  TRUE(last > 1000 && last < 1024);
  OK(close(last - 5));
  EQUAL(open("granted", O_RDONLY), last - 5);
}
