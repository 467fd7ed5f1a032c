/* A request for each function of a chunk, named as in "push@queue.lua:9". This is a part of lua.c. */

/* Pushes a function's file and a line in it. */
static const char *push_place(lua_State *L, const Proto *p, int line) {
  char file[LUA_IDSIZE] = "?";
  if (p->source) luaO_chunkid(file, getstr(p->source), tsslen(p->source));
  return line > 0 ? lua_pushfstring(L, "%s:%d", file, line) : lua_pushstring(L, file);
}

/* Returns a constant of a function if it is a string, and otherwise null. */
static const char *string_constant(const Proto *p, int index) {
  return ttisstring(&p->k[index]) ? getstr(tsvalue(&p->k[index])) : NULL;
}

#ifdef PLAIN_LUA

static void request_all(lua_State *L, Proto *p, const char *name) { (void)L, (void)p, (void)name; }

#else

/* A longer function is data. futamura would leave it to the interpreter too, but would take seconds to decide. */
enum { MOST_INSTRUCTIONS = 1 << 15 };

/* A function has no name of its own. This returns that of the first place where its closure is put, or null. */
static const char *name_of_closure(const Proto *p, int pc) {
  int closure = GETARG_A(p->code[pc]);
  Instruction next = p->code[pc + 1];
  const char *local = luaF_getlocalname(p, closure + 1, pc + 1);
  if (local) return local;
  switch (GET_OPCODE(next)) {
  case OP_SETFIELD:
  case OP_SETTABUP:
    return GETARG_C(next) == closure && !TESTARG_k(next) ? string_constant(p, GETARG_B(next)) : NULL;
  case OP_SETUPVAL:
    return GETARG_A(next) == closure ? upvalname(p, GETARG_B(next)) : NULL;
  case OP_MOVE:
    return GETARG_B(next) == closure ? luaF_getlocalname(p, GETARG_A(next) + 1, pc + 1) : NULL;
  case OP_SETTABLE: {
    /* A key is loaded first if it is long, or comes after the first 256 constants. */
    Instruction key = p->code[pc ? pc - 1 : 0];
    int is_key = GET_OPCODE(key) == OP_LOADK && GETARG_A(key) == GETARG_B(next);
    return is_key ? string_constant(p, GETARG_Bx(key)) : NULL;
  }
  default:
    return NULL;
  }
}

/* Finding a callee's name takes a pass over the function so far, so the calls past this instruction get no guess. */
enum { LAST_GUESS = 1 << 12 };

static void guess_callees(Proto *p) {
  p->callees = calloc(p->sizecode, sizeof *p->callees);
  if (!p->callees) fail("not enough memory");
  for (int pc = 0; pc < p->sizecode && pc < LAST_GUESS; pc++)
    if (GET_OPCODE(p->code[pc]) == OP_CALL) p->callees[pc] = guess_callee(p, pc);
}

static void request_one(Proto *p, const char *name) {
  if (p->sizecode > MOST_INSTRUCTIONS) {
    fprintf(stderr, "note: %s stays interpreted: it has %d instructions, which an engine would be slow to compile, "
                    "so any hot loop in it belongs in a function of its own\n", name, p->sizecode);
    return;
  }
  guess_callees(p);
  futamura_argument arguments[] = {futamura_runtime(), futamura_runtime(), futamura_runtime(), futamura_pointer(p)};
  futamura_request *request = futamura_specialize(&p->run, luaV_run, arguments, 4);
  if (!request) fail("not enough memory");
  futamura_name(request, name);
}

static void request_all(lua_State *L, Proto *p, const char *name) {
  request_one(p, lua_pushfstring(L, "%s@%s", name ? name : "function", push_place(L, p, p->linedefined)));
  lua_pop(L, 2);
  for (int pc = 0; pc < p->sizecode; pc++) {
    Instruction i = p->code[pc];
    if (GET_OPCODE(i) == OP_CLOSURE) request_all(L, p->p[GETARG_Bx(i)], name_of_closure(p, pc));
  }
}

#endif
