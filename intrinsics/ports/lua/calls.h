/* Calls and returns between copies. lua.patch includes this in lvm.c.
 *
 * A copy is only entered while no hook is set, and it leaves as soon as one is. So none of this calls a hook. */

#include "library.h"

/* Returns what should run a call that has not started yet. */
#define runner_of(L, ci) ((L)->hookmask ? luaV_run : ci_func(ci)->p->run)

/* The call that goes on is the current one, and not always the one that began: after a yield, the interpreter starts in
 * a callee, returns to its callers, and may then meet a tail call. */
NO_INLINE static void run_on(lua_State *L, Runner run, int depth) {
  while (run) run = (Runner)run(L, L->ci, depth, NULL);
}

/* Runs a call in a C frame of its own. The depth is how many more of those may nest. */
FORCE_INLINE static void run_fresh(lua_State *L, CallInfo *ci, Runner run, int depth) {
  Runner next = (Runner)run(L, ci, depth, NULL);
  if (next) run_on(L, next, depth);
}

void luaV_execute(lua_State *L, CallInfo *ci) {
  int starts = ci->u.l.savedpc == ci_func(ci)->p->code && (ci->callstatus & CIST_FRESH);
  /* The script itself is at level 2. By these shares, the depths of all levels add up to under 1,500 frames. Small ones
   * then fit in Wasmtime's default stack, beside the 200 levels of C that Lua allows. */
  int level = getCcalls(L) < 2 ? 2 : getCcalls(L);
  run_fresh(L, ci, starts ? runner_of(L, ci) : luaV_run, 1 + 2000 / (level * level));
}

NO_INLINE static void call_anything(lua_State *L, StkId func, int wanted, int depth) {
  CallInfo *ci = luaD_precall(L, func, wanted);
  if (!ci) return;
  ci->callstatus = CIST_FRESH;
  run_fresh(L, ci, runner_of(L, ci), depth);
}

FORCE_INLINE static void enter(lua_State *L, CallInfo *ci, StkId func, StkId top, int wanted, int status) {
  ci->func.p = func;
  ci->top.p = top;
  ci->nresults = wanted;
  ci->callstatus = status;
  L->ci = ci;
}

/* Calls a light C function from the site itself, where the processor can predict which it is. */
FORCE_INLINE static void call_builtin(lua_State *L, CallInfo *caller, StkId func, StkId top, int wanted) {
  CallInfo *ci = caller->next;
  lua_CFunction f = fvalue(s2v(func));
  enter(L, ci, func, top + LUA_MINSTACK, wanted, CIST_C);
  int count = f(L);
  /* The function has changed what is wanted of it if it has something to close. */
  if (wanted != 1 || count == 0 || ci->nresults != 1 || L->hookmask) {
    [[clang::noinline]] luaD_poscall(L, ci, count);
    return;
  }
  StkId result = ci->func.p;
  setobjs2s(L, result, L->top.p - count);
  L->top.p = result + 1;
  L->ci = caller;
}

/* Says whether a call needs nothing but its frame: it has all of its arguments, and the stack has room. */
FORCE_INLINE static int is_ready(lua_State *L, const Proto *p, StkId func, int count) {
  return count >= p->numparams && func + 1 + count + p->maxstacksize < L->stack_last.p;
}

/* Makes a whole call. It returns 0 if that is sure to have changed only the result. */
FORCE_INLINE static int call(lua_State *L, CallInfo *ci, const Instruction *pc, StkId func, int count, int wanted,
                             Callee guess, int depth) {
  StkId top = func + 1 + count;
  int is_builtin = guess != ANY_FUNCTION && ttislcf(s2v(func));
  if (is_builtin && wanted <= 1 && run_in_line(L, guess, func, count, wanted)) {
    if (wanted == LUA_MULTRET) L->top.p = func + 1;
    return 0;
  }
  /* For all that the optimizer knows, a store to the state changes the stack. So the loads come first. */
  Proto *p = ttisLclosure(s2v(func)) ? clLvalue(s2v(func))->p : NULL;
  CallInfo *next = ci->next;
  L->top.p = top;
  savepc(L);
  if (is_builtin && (guess == ANY_BUILTIN || guess == SUB) && next && top + LUA_MINSTACK < L->stack_last.p) {
    call_builtin(L, ci, func, top, wanted);
  } else if (p && next && is_ready(L, p, func, count)) {
    Runner run = p->run;
    next->u.l.savedpc = p->code;
    enter(L, next, func, func + 1 + p->maxstacksize, wanted, CIST_FRESH);
    run_fresh(L, next, run, depth);
  } else {
    /* What is left otherwise is a C function under a name of the script's own, which may well be hot. */
    if (is_builtin || p) futamura_cold();
    call_anything(L, func, wanted, depth);
  }
  return 1;
}

/* Moves a few values down the stack. The projection does not unroll a loop. */
enum { FEW = 4 };
FORCE_INLINE static void move_few(lua_State *L, StkId to, StkId from, int count) {
  if (count > 0) setobjs2s(L, to, from);
  if (count > 1) setobjs2s(L, to + 1, from + 1);
  if (count > 2) setobjs2s(L, to + 2, from + 2);
  if (count > 3) setobjs2s(L, to + 3, from + 3);
}

/* luaD_pretailcall, whose size counts the function as well as its arguments. */
FORCE_INLINE static int replace_call(lua_State *L, CallInfo *ci, StkId func, int size, int delta) {
  if (delta == 0 && size <= FEW && ttisLclosure(s2v(func)) && is_ready(L, clLvalue(s2v(func))->p, func, size - 1)) {
    Proto *p = clLvalue(s2v(func))->p;
    StkId frame = ci->func.p;
    move_few(L, frame, func, size);
    ci->top.p = frame + 1 + p->maxstacksize;
    ci->u.l.savedpc = p->code;
    ci->callstatus |= CIST_TAIL;
    L->top.p = frame + size;
    return -1;
  }
  [[clang::noinline]] return luaD_pretailcall(L, ci, func, size, delta);
}

/* luaD_poscall, for the results that end at the top. */
FORCE_INLINE static void return_results(lua_State *L, CallInfo *ci, StkId first, int count, int is_fixed) {
  if (!is_fixed || count > FEW || L->hookmask || (ci->nresults != count && ci->nresults != LUA_MULTRET)) {
    [[clang::noinline]] luaD_poscall(L, ci, count);
    return;
  }
  StkId results = ci->func.p;
  move_few(L, results, first, count);
  L->top.p = results + count;
  L->ci = ci->previous;
}

#define luaD_pretailcall replace_call
