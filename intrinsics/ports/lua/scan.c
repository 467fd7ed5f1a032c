/* Finds what code a chunk will ask for, without running it. This is a part of lua.c.
 *
 * One pass over each function's bytecode follows a few values from register to register, and into closures. It takes no
 * notice of jumps, so it can be wrong; that changes only which modules are compiled in, and the build lists those.
 * Each finding is a line of fields with tabs between them:
 *
 *   require NAME PLACE     a module with a constant name
 *   computed PLACE         a call of require with any other
 *   load PLACE             a call of load, loadfile or dofile
 *   before PATH PLACE      a string that goes into package.path, ahead of what was there
 *   after PATH PLACE       the same, behind it
 */

typedef enum { OTHER, TEXT, GLOBALS, REQUIRE, PCALL, XPCALL, LOADER, PACKAGE, SEARCH_PATH } Meaning;

/* What a register or an upvalue is taken to hold. */
typedef struct Guess {
  Meaning meaning;
  /* A text that is the last choice of an "or" has the one before it as its alternative, unless that is computed. */
  const char *text, *alternative;
  int is_choice;
} Guess;

/* The fields A, B and C have 8 bits, and some instructions reach a few registers past A. */
enum { GUESSES = 256 + 4, MOST_PATHS = 16 };

typedef struct Scan {
  const Proto *p;
  int pc;
  Guess registers[GUESSES], upvalues[GUESSES];
} Scan;

/* The strings that look like search paths, and have not been reported. */
static struct { const char *order, *text; } paths[MOST_PATHS];
static int path_count;

static void report(lua_State *L, const Scan *s, const char *finding, const char *text) {
  printf("%s\t", finding);
  if (text) printf("%s\t", text);
  printf("%s\n", push_place(L, s->p, luaG_getfuncline(s->p, s->pc)));
  lua_pop(L, 1);
}

static int is_named(const char *text, const char *name) { return text && !strcmp(text, name); }

/* Says whether a text can be a field of a finding. */
static int is_reportable(const char *text) { return text && *text && !strpbrk(text, "\t\n"); }

static Meaning meaning_of_field(Meaning table, const char *key) {
  static const struct { const char *name; Meaning meaning; } globals[] = {
      {"_G", GLOBALS},  {"require", REQUIRE}, {"pcall", PCALL},   {"xpcall", XPCALL},
      {"load", LOADER}, {"loadfile", LOADER}, {"dofile", LOADER}, {"package", PACKAGE},
  };
  if (table == PACKAGE && is_named(key, "path")) return SEARCH_PATH;
  for (size_t i = 0; table == GLOBALS && i < sizeof globals / sizeof *globals; i++)
    if (is_named(key, globals[i].name)) return globals[i].meaning;
  return OTHER;
}

/* Any table that is called _ENV is likely to lead to the real globals. */
static Meaning table_in_register(const Scan *s, int r) {
  return is_named(luaF_getlocalname(s->p, r + 1, s->pc), LUA_ENV) ? GLOBALS : s->registers[r].meaning;
}

static Meaning table_in_upvalue(const Scan *s, int u) {
  return is_named(upvalname(s->p, u), LUA_ENV) ? GLOBALS : s->upvalues[u].meaning;
}

/* Remembers a search path that is loaded into a register, until something is assigned to package.path. */
static void note_path(const Scan *s, int r, const char *text) {
  if (!is_reportable(text) || !strchr(text, '?') || !strstr(text, ".lua") || path_count == MOST_PATHS) return;
  /* The operands of a concatenation lie in order, above the table that is assigned to. */
  while (r > 0 && s->registers[r - 1].meaning != SEARCH_PATH && s->registers[r - 1].meaning != PACKAGE) r--;
  paths[path_count].order = r > 0 && s->registers[r - 1].meaning == SEARCH_PATH ? "after" : "before";
  paths[path_count].text = text;
  path_count++;
}

static void scan_assignment(lua_State *L, const Scan *s, Meaning table, const char *key) {
  if (meaning_of_field(table, key) != SEARCH_PATH) return;
  for (int i = 0; i < path_count; i++) report(L, s, paths[i].order, paths[i].text);
  path_count = 0;
}

static Guess guess_constant(const Scan *s, int r, int index) {
  const char *text = string_constant(s->p, index);
  if (!text) return (Guess){OTHER};
  note_path(s, r, text);
  /* The other choice of an "or" jumps over just this instruction. */
  Instruction previous = s->p->code[s->pc ? s->pc - 1 : 0];
  int is_choice = GET_OPCODE(previous) == OP_JMP && GETARG_sJ(previous) == 1;
  return (Guess){TEXT, text, is_choice ? s->registers[r].text : NULL, is_choice};
}

static void scan_call(lua_State *L, const Scan *s, const Guess *callee) {
  const Guess *name = callee + 1;
  if (callee->meaning == PCALL || callee->meaning == XPCALL) {
    name += callee->meaning == PCALL ? 1 : 2;
    callee++;
  }
  if (callee->meaning == LOADER) report(L, s, "load", NULL);
  if (callee->meaning != REQUIRE) return;
  if (is_reportable(name->text)) report(L, s, "require", name->text);
  if (is_reportable(name->alternative)) report(L, s, "require", name->alternative);
  if (!is_reportable(name->text) || (name->is_choice && !name->alternative)) report(L, s, "computed", NULL);
}

static void forget_from(Scan *s, int r) {
  for (; r < s->p->maxstacksize; r++) s->registers[r] = (Guess){OTHER};
}

static void scan_function(lua_State *L, const Proto *p, const Scan *parent);

static void scan_instruction(lua_State *L, Scan *s, Instruction i) {
  int a = GETARG_A(i), b = getarg(i, POS_B, SIZE_B), c = getarg(i, POS_C, SIZE_C);
  Guess *r = s->registers;
  switch (GET_OPCODE(i)) {
  case OP_MOVE: r[a] = r[b]; break;
  case OP_GETUPVAL: r[a] = s->upvalues[b]; break;
  case OP_LOADK: r[a] = guess_constant(s, a, GETARG_Bx(i)); break;
  case OP_LOADKX: r[a] = guess_constant(s, a, GETARG_Ax(s->p->code[s->pc + 1])); break;
  case OP_GETTABUP: r[a] = (Guess){meaning_of_field(table_in_upvalue(s, b), string_constant(s->p, c))}; break;
  case OP_GETFIELD: r[a] = (Guess){meaning_of_field(table_in_register(s, b), string_constant(s->p, c))}; break;
  case OP_GETTABLE: r[a] = (Guess){meaning_of_field(table_in_register(s, b), r[c].text)}; break;
  case OP_SETTABUP: scan_assignment(L, s, s->upvalues[a].meaning, string_constant(s->p, b)); break;
  case OP_SETFIELD: scan_assignment(L, s, r[a].meaning, string_constant(s->p, b)); break;
  case OP_SETTABLE: scan_assignment(L, s, r[a].meaning, r[b].text); break;
  case OP_CALL:
  case OP_TAILCALL:
    scan_call(L, s, &r[a]);
    forget_from(s, a);
    break;
  case OP_CLOSURE:
    r[a] = (Guess){OTHER};
    scan_function(L, s->p->p[GETARG_Bx(i)], s);
    break;
  case OP_SELF:
  case OP_VARARG:
  case OP_FORPREP:
  case OP_TFORPREP:
    forget_from(s, a);
    break;
  default:
    if (testAMode(GET_OPCODE(i))) r[a] = (Guess){OTHER};
  }
}

/* The parent of a chunk is null. */
static void scan_function(lua_State *L, const Proto *p, const Scan *parent) {
  /* Functions nest too deeply for this to be on the stack. */
  Scan *s = calloc(1, sizeof *s);
  if (!s) fail("not enough memory");
  s->p = p;
  if (!parent) {
    s->upvalues[0].meaning = GLOBALS;
    path_count = 0;
  }
  for (int u = 0; parent && u < p->sizeupvalues; u++)
    s->upvalues[u] = (p->upvalues[u].instack ? parent->registers : parent->upvalues)[p->upvalues[u].idx];
  for (; s->pc < p->sizecode; s->pc++) scan_instruction(L, s, p->code[s->pc]);
  free(s);
}
