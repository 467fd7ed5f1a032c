/* All of Lua as one unit, and the host: it parses a program during initialization, and runs it later.
 * With PLAIN_LUA defined, it is the same host for Lua without the patch. */

#define l_signalT int /* WASI has no signals */
#define LUA_COMPAT_5_3
#define LUA_CORE
#define LUA_LIB
#define lvm_c
#include <stdlib.h>
#include <time.h>
#include <unistd.h>
#include <wasi/libc-environ.h>

#include "futamura.h"

/* The patch uses these. A call costs more in WebAssembly than clang reckons. */
#define FORCE_INLINE inline __attribute__((always_inline))
#define NO_INLINE __attribute__((noinline))
struct CallInfo;
struct Proto;

/* A copy keeps a loop's hidden state in registers, and leaves for the interpreter if any bit of the hook mask is set.
 * This bit stands for no hook. It is set for good once debug.setlocal has changed such state. */
#define LOOP_CHANGED (LUA_MASKCOUNT << 1)

#include "sources.h" /* which the build script writes */

static lua_State *state;
static struct timespec started;

/* What stays at the bottom of the stack for good, so that the collector never frees what was compiled. */
enum { MODULES = 1, SCRIPT_NAME, SCRIPT };

static void fail(const char *message) {
  fprintf(stderr, "lua: %s\n", message);
  exit(1);
}

/* The parts of the host use Lua's static functions, and so belong to this unit too. */
#include "requests.c"
#include "scan.c"

#include "program.c"

static void initialize(void) {
  state = luaL_newstate();
  if (!state) fail("not enough memory");
#ifndef PLAIN_LUA
  make_fixed_strings(state);
#endif
  luaL_openlibs(state);
  read_program(state);
  lua_gc(state, LUA_GCCOLLECT);
  /* The C library has kept the build's environment. This makes it ask again, so that os.getenv sees the run's. */
  __wasilibc_deinitialize_environ();
}

/* WASI has no processor time, so os.clock gives the time since the run began. */
static int seconds_running(lua_State *L) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  lua_pushnumber(L, (lua_Number)(now.tv_sec - started.tv_sec) + (lua_Number)(now.tv_nsec - started.tv_nsec) / 1e9);
  return 1;
}

/* Makes the library fit this run, and not the one that took the snapshot. */
static void adapt_library(lua_State *L) {
  clock_gettime(CLOCK_MONOTONIC, &started);
  lua_getglobal(L, "math");
  lua_getfield(L, -1, "randomseed");
  lua_pushinteger(L, time(NULL));
  lua_pushinteger(L, started.tv_nsec);
  lua_call(L, 2, 0);
  lua_getglobal(L, "os");
  lua_pushcfunction(L, seconds_running);
  lua_setfield(L, -2, "clock");
  lua_pop(L, 2);
}

/* Turns an error into the text that the lua command would print. */
static int describe_error(lua_State *L) {
  if (lua_isstring(L, 1)) {
    luaL_traceback(L, L, lua_tostring(L, 1), 1);
    return 1;
  }
  /* An object that can describe itself gets no traceback. */
  if (luaL_callmeta(L, 1, "__tostring") && lua_type(L, -1) == LUA_TSTRING) return 1;
  luaL_traceback(L, L, lua_pushfstring(L, "(error object is a %s value)", luaL_typename(L, 1)), 1);
  return 1;
}

/* Under the lua command a script is called from C, as its tracebacks show. */
static int call_script(lua_State *L) {
  lua_call(L, lua_gettop(L) - 1, 0);
  return 0;
}

static int run(int count, char **arguments) {
  adapt_library(state);
  lua_createtable(state, count, 1);
  for (int i = 0; i < count || i == 0; i++) {
    lua_pushstring(state, i ? arguments[i] : lua_tostring(state, SCRIPT_NAME));
    lua_rawseti(state, -2, i);
  }
  lua_setglobal(state, "arg");

  luaL_checkstack(state, count + 3, "too many arguments");
  lua_pushcfunction(state, describe_error);
  int handler = lua_gettop(state);
  lua_pushcfunction(state, call_script);
  lua_pushvalue(state, SCRIPT);
  for (int i = 1; i < count; i++) lua_pushstring(state, arguments[i]);
  lua_gc(state, LUA_GCGEN, 0, 0); /* as the lua command does */
  int failed = lua_pcall(state, count ? count : 1, 0, handler);
  if (failed) fprintf(stderr, "lua: %s\n", lua_tostring(state, -1));
  lua_close(state);
  return failed != LUA_OK;
}

FUTAMURA_MAIN(initialize, run)
