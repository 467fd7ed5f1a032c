#include "guest.h"

extern char **environ;

SCENARIO(lists) {
  for (char **at = arguments; *at; at++) printf("[%s]\n", *at);
  for (char **at = environ; *at; at++) {
    if (!strncmp(*at, "TEST_", 5)) printf("[%s]\n", *at);
  }
}

SCENARIO(copy) {
  static char buffer[200000];
  for (ssize_t bytes; (bytes = read(0, buffer, sizeof buffer)) > 0;) EQUAL(fwrite(buffer, 1, bytes, stdout), bytes);
  TRUE(!isatty(0) && !isatty(1));
  FAILS(lseek(1, 0, SEEK_CUR), ESPIPE);
  FAILS(write(0, "x", 1), EBADF);
  fputs("copied", stderr);
}

/* The output is a pipe that does not block, and that nothing reads. */
SCENARIO(partial) {
  static char buffer[1 << 22];
  ssize_t bytes = write(1, buffer, sizeof buffer);
  TRUE(bytes > 0 && bytes < sizeof buffer);
  FAILS(write(1, buffer, sizeof buffer), EAGAIN);
  fprintf(stderr, "%zd", bytes);
}

SCENARIO(leave) { exit(atoi(arguments[0])); }

enum { MILLISECOND = 1000000, REAL = __WASI_CLOCKID_REALTIME, MONOTONIC = __WASI_CLOCKID_MONOTONIC };

static __wasi_timestamp_t now(int clock) {
  __wasi_timestamp_t time = 0;
  OK(__wasi_clock_time_get(clock, 1, &time));
  return time;
}

/* The argument is the time in seconds. */
SCENARIO(clocks) {
  __wasi_timestamp_t time, first = now(MONOTONIC);
  TRUE(now(REAL) / 1000000000 - atoll(arguments[0]) < 120);
  TRUE(now(MONOTONIC) > first);
  for (int clock = 0; clock < EITHER(4, 2); clock++) {
    OK(__wasi_clock_res_get(clock, &time));
    TRUE(time > 0 && time <= 10 * MILLISECOND && now(clock) > 0);
  }
  if (!in_wasmtime) {
    EQUAL(__wasi_clock_time_get(4, 1, &time), EINVAL);
    EQUAL(__wasi_clock_res_get(-1, &time), EINVAL);
  }
  OK(__wasi_sched_yield());
}

SCENARIO(randomness) {
  static uint8_t bytes[1 << 20];
  int seen[256] = {0};
  OK(__wasi_random_get(bytes, 0));
  OK(__wasi_random_get(bytes + 1, sizeof bytes - 2));
  TRUE(bytes[0] == 0 && bytes[sizeof bytes - 1] == 0);
  for (int i = 0; i < sizeof bytes; i++) seen[bytes[i]]++;
  for (int i = 0; i < 256; i++) TRUE(seen[i] > 3400 && seen[i] < 4800);
}

static __wasi_subscription_t timer(int data, int clock, __wasi_timestamp_t time, int is_absolute) {
  return (__wasi_subscription_t){data, {__WASI_EVENTTYPE_CLOCK, {.clock = {clock, time, 0, is_absolute}}}};
}

static __wasi_subscription_t readiness(int data, int kind, int fd) { return (__wasi_subscription_t){data, {kind, {.fd_read = {fd}}}}; }

static __wasi_event_t events[2];

static int await(__wasi_subscription_t first, __wasi_subscription_t second) {
  __wasi_size_t count;
  errno = __wasi_poll_oneoff((__wasi_subscription_t[]){first, second}, events, 2, &count);
  return errno ? -1 : count;
}

SCENARIO(sleeping) {
  __wasi_subscription_t never = timer(1, MONOTONIC, 1ull << 60, 0);
  __wasi_timestamp_t began = now(MONOTONIC);
  OK(usleep(20000));
  TRUE(now(MONOTONIC) - began >= 20 * MILLISECOND);
  EQUAL(await(never, timer(2, MONOTONIC, MILLISECOND, 0)), 1);
  TRUE(events[0].userdata == 2 && events[0].type == __WASI_EVENTTYPE_CLOCK && events[0].error == 0);
  EQUAL(await(timer(2, MONOTONIC, 0, 1), never), 1);
  for (int clock = REAL; clock <= MONOTONIC; clock++) {
    __wasi_timestamp_t deadlines[] = {now(clock) + 40 * MILLISECOND, now(clock) + 75 * MILLISECOND};
    int count = await(timer(0, clock, deadlines[0], 1), timer(1, clock, deadlines[1], 1));
    TRUE(count > 0);
    for (int i = 0; i < count; i++) TRUE(now(clock) >= deadlines[events[i].userdata]);
  }
  FAILS(await(never, timer(2, __WASI_CLOCKID_PROCESS_CPUTIME_ID, 1, 0)), EINVAL);
  EQUAL(__wasi_poll_oneoff(&never, events, 0, &(__wasi_size_t){0}), EINVAL);
}

/* The input is a pipe that stays empty until this prints, and then gets a byte and is closed. */
SCENARIO(polling) {
  __wasi_subscription_t input = readiness(7, __WASI_EVENTTYPE_FD_READ, 0), never = timer(1, MONOTONIC, 1ull << 60, 0);
  EQUAL(await(input, timer(2, MONOTONIC, 5 * MILLISECOND, 0)), 1);
  EQUAL(events[0].userdata, 2);
  EQUAL(await(input, readiness(8, __WASI_EVENTTYPE_FD_WRITE, 1)), 1);
  TRUE(events[0].userdata == 8 && events[0].type == __WASI_EVENTTYPE_FD_WRITE);
  FAILS(await(never, readiness(9, __WASI_EVENTTYPE_FD_READ, CLOSED)), EBADF);
  EQUAL(write(1, "?", 1), 1);
  EQUAL(await(never, input), 1);
  TRUE(events[0].userdata == 7 && events[0].type == __WASI_EVENTTYPE_FD_READ && events[0].fd_readwrite.nbytes == 1);
  EQUAL(getchar(), '!');
  EQUAL(await(never, input), 1);
  EQUAL(events[0].fd_readwrite.flags, EITHER(__WASI_EVENTRWFLAGS_FD_READWRITE_HANGUP, 0));
}
