#include "guest.h"
#include "other.h"
#include "system.h"

#if __STDC_HOSTED__
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#endif

enum { RETURNS, UNREACHABLE, OUT_OF_BOUNDS, DIVIDES, NULL_ELEMENT, NO_IMPORT, RECURSES, PAGE = 65536 };

static const char *const reasons[] = {
    NULL, "unreachable", "out of bounds memory access", "integer divide by zero", "uninitialized element, or indirect call type mismatch",
    "it called the import \"vector\" from module \"host\", which is not available here", "call stack exhausted",
};

long changed_registers(int32_t (*)(guest_instance *, int32_t), guest_instance *, long);

static guest_instance *first, *second;
static other_instance *other;

static int is(const char *reason, int how) {
  const char *expected = reasons[how];
  if (!reason || !expected) return reason == expected;
  while (*reason && *reason == *expected) reason++, expected++;
  return *reason == *expected;
}

int32_t guest_import_host_nested(guest_instance *instance, int32_t depth) {
  CHECK(instance == (depth % 2 ? second : first));
  int32_t below = depth ? guest_export_nest(depth % 2 ? first : second, depth - 1, RETURNS) : 0;
  CHECK(guest_export_fail(instance, OUT_OF_BOUNDS) == 0 && is(guest_trap(instance), OUT_OF_BOUNDS));
  CHECK(other_export_load(other, 0) == 42);
  return below + 1;
}

/* It stores one result before it is entered again, and one after. */
void guest_import_host_split(guest_instance *instance, int32_t depth, int32_t *whole, double *fraction) {
  *whole = 1000 * depth;
  *fraction = depth ? guest_export_split(instance, depth - 1) : 0.5;
}

static void instances_are_apart(void) {
  CHECK(guest_export_count(first) == 101);
  CHECK(guest_export_tail(first) == 102);
  CHECK(guest_export_count(second) == 101);
  CHECK(guest_export_arguments(first) == 2 && guest_export_arguments(second) == 0);
  guest_export_store(first, 32, 9);
  guest_memory(second)[32] = 8;
  CHECK(guest_memory(first)[32] == 9 && guest_export_load(second, 32) == 8);
  CHECK(guest_memory(first)[16] == 'd' && guest_memory(second)[19] == 'a');
}

static void memory_grows(void) {
  CHECK(guest_memory_size(first) == PAGE);
  CHECK(guest_export_load(first, PAGE - 3) == 0 && is(guest_trap(first), OUT_OF_BOUNDS));
  CHECK(guest_export_grow(first, 2) == 1 && guest_export_grow(first, 1) == -1);
  CHECK(guest_memory_size(first) == 3 * PAGE && guest_memory_size(second) == PAGE);
  guest_memory(first)[3 * PAGE - 4] = 6;
  CHECK(guest_export_load(first, 3 * PAGE - 4) == 6 && !guest_trap(first));
}

static void traps_come_back(void) {
  for (int round = 0; round < 2; round++) {
    for (int how = RETURNS; how <= RECURSES; how++) {
      int64_t whole = 1;
      float fraction = 1;
      CHECK(guest_export_fail(first, how) == (how ? 0 : 7));
      CHECK(is(guest_trap(first), how) && !guest_trap(second));
      CHECK(changed_registers(guest_export_busy, first, how) == 0 && is(guest_trap(first), how));
      guest_export_fail_several(first, how, &whole, &fraction);
      CHECK(how ? whole == 0 && fraction == 0 : whole == -1 && fraction == 7);
      CHECK(other_export_load(other, PAGE) == 0 && is(other_trap(other), OUT_OF_BOUNDS));
    }
  }
  CHECK(guest_export_count(first) == 103 && !guest_trap(first));
}

static void imports_call_exports(void) {
  CHECK(guest_export_nest(first, 4, RETURNS) == 40 && !guest_trap(first));
  CHECK(guest_export_nest(first, 4, DIVIDES) == 0 && is(guest_trap(first), DIVIDES));
  CHECK(guest_export_split(first, 3) == 6000.5);
}

static volatile char page[PAGE] __attribute__((aligned(PAGE)));
static volatile int host_faults;

static void on_fault(int signal) {
  host_faults += signal == 11;
  system_call(SYS_MPROTECT, (long)page, PAGE, 3, 0);
}

static void handle_faults(void) {
#if __STDC_HOSTED__
  struct sigaction action = {.sa_handler = on_fault};
  sigaction(SIGSEGV, &action, NULL);
#elif defined __x86_64__
  void restore(void);
  __asm__(".pushsection .text.restore, \"ax\"\nrestore: mov $15, %eax\nsyscall\n.popsection");
  static const long action[4] = {(long)on_fault, 0x04000000, (long)restore};
  system_call(SYS_SIGACTION, 11, (long)action, 0, 8);
#else
  static const long action[4] = {(long)on_fault};
  system_call(SYS_SIGACTION, 11, (long)action, 0, 8);
#endif
}

static void fault_in_host(void) {
  system_call(SYS_MPROTECT, (long)page, PAGE, 0, 0);
  page[0] = 1;
}

#if __STDC_HOSTED__
static void *overflow_thread(void *result) {
  guest_instance *own = guest_new(NULL, NULL);
  guest_export_deep(own, 0);
  CHECK(is(guest_trap(own), RECURSES));
  guest_free(own);
  return result;
}

/* The stack has a guard of one page, with the host's data below. Each size brings another part of a frame to the guard. */
static void frames_stop_at_the_guard(void) {
  enum { GUARD = 4096, DATA = 1 << 20, STACK = 1 << 18 };
  char *data = mmap(NULL, DATA + GUARD + 2 * STACK, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  for (int i = 0; i < DATA; i++) data[i] = 1;
  mprotect(data + DATA, GUARD, PROT_NONE);
  for (int more = 0; more < 4; more++) {
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, data + DATA + GUARD, STACK + more * GUARD);
    CHECK(pthread_create(&thread, &attributes, overflow_thread, NULL) == 0 && pthread_join(thread, NULL) == 0);
  }
  int written = 0;
  for (int i = 0; i < DATA; i++) written |= data[i] != 1;
  CHECK(!written);
}
#endif

int main(void) {
  static char *const arguments[] = {"one", "two", NULL};
#ifndef NO_HANDLER
  handle_faults();
#endif
  first = guest_new(arguments, NULL), other = other_new(NULL, NULL), second = guest_new(NULL, NULL);
  CHECK(!guest_trap(first) && is(other_trap(other), UNREACHABLE) && other_memory(other)[4] == 5);
#ifdef NO_HANDLER
  say("faulting\n");
#endif
  fault_in_host();
  instances_are_apart();
  memory_grows();
  traps_come_back();
  imports_call_exports();
  fault_in_host();
  CHECK(host_faults == 2);
#if __STDC_HOSTED__
  frames_stop_at_the_guard();
#endif
  guest_free(first);
  guest_free(NULL);
  CHECK(system_call(SYS_WRITE, 1, (long)guest_memory(first), 1, 0) < 0);
  CHECK(guest_export_count(second) == 102);
  say("done\n");
  return 0;
}
