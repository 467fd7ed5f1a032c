/* A shell for SQLite. It runs the SQL on its standard input on a database in memory, and prints the rows. */
#include <stdio.h>
#include <string.h>

#include "sqlite3.h"

/* A database in memory opens no file, but SQLite still wants a file system. This one has only a fixed seed. */
static int zeros(sqlite3_vfs *system, int count, char *bytes) {
  memset(bytes, 0, count);
  return count;
}

int sqlite3_os_init(void) {
  static sqlite3_vfs none = {.iVersion = 1, .mxPathname = 64, .zName = "none", .xRandomness = zeros};
  return sqlite3_vfs_register(&none, 1);
}

int sqlite3_os_end(void) { return SQLITE_OK; }

static int print_row(void *unused, int count, char **values, char **names) {
  for (int i = 0; i < count; i++) printf("%s%c", values[i] ? values[i] : "NULL", i + 1 < count ? '|' : '\n');
  return 0;
}

int main(void) {
  char *script = NULL;
  size_t capacity = 0;
  if (getdelim(&script, &capacity, 0, stdin) < 0) {
    fputs("there is no SQL on the standard input\n", stderr);
    return 1;
  }
  sqlite3 *database;
  if (sqlite3_open(":memory:", &database) || sqlite3_exec(database, script, print_row, NULL, NULL)) {
    fprintf(stderr, "%s\n", sqlite3_errmsg(database));
    return 1;
  }
  return 0;
}
