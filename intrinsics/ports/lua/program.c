/* Reads a program from the standard input, and lets require find its modules. This is a part of lua.c.
 *
 * The input is a word, "build" or "scan", and then some files: the modules, and last the script. A file is its module's
 * name, which is empty for the script, its own name, its size and its bytes. All but the bytes end with a zero.
 * A scan only prints what scan.c finds, and exits. */

/* This passes by stdio, whose buffer would keep a piece of the source for the snapshot. */
static void read_exactly(char *to, size_t size) {
  while (size > 0) {
    ssize_t got = read(STDIN_FILENO, to, size);
    if (got <= 0) fail("the input is cut short; make it with the script intrinsics/ports/lua/build");
    to += got;
    size -= got;
  }
}

static const char *push_field(lua_State *L) {
  luaL_Buffer field;
  char c;
  luaL_buffinit(L, &field);
  for (read_exactly(&c, 1); c; read_exactly(&c, 1)) luaL_addchar(&field, c);
  luaL_pushresult(&field);
  return lua_tostring(L, -1);
}

/* Reads a file's size and bytes, and does with them what luaL_loadfile would. */
static int load_next(lua_State *L, const char *file) {
  size_t size = strtoul(push_field(L), NULL, 10);
  lua_pop(L, 1);
  char *bytes = calloc(size + 1, 1);
  if (!bytes) fail("not enough memory");
  read_exactly(bytes, size);

  const char *source = bytes;
  if (!strncmp(source, "\xEF\xBB\xBF", 3)) source += 3;
  if (*source == '#') source += strcspn(source, "\n");
  /* The end of a first line that is skipped keeps the lines' numbers right, but a binary chunk cannot have it. */
  if (source > bytes && !strncmp(source, "\n" LUA_SIGNATURE, 5)) source++;
  int status = luaL_loadbuffer(L, source, bytes + size - source, lua_pushfstring(L, "@%s", file));
  lua_remove(L, -2);
  /* Freed memory is in the snapshot too, and the comments are nobody else's business. */
  explicit_bzero(bytes, size);
  free(bytes);
  return status;
}

/* Pushes a new closure of the chunk on top of the stack. One that has run may have changed its _ENV. */
static void push_fresh_chunk(lua_State *L) {
  Proto *p = getproto(s2v(L->top.p - 1));
  LClosure *chunk = luaF_newLclosure(L, p->sizeupvalues);
  chunk->p = p;
  setclLvalue2s(L, L->top.p, chunk);
  luaD_inctop(L);
  luaF_initupvals(L, chunk);
  if (p->sizeupvalues == 0) return;
  lua_pushglobaltable(L);
  lua_setupvalue(L, -2, 1);
}

/* This gives each name its file, and its chunk or else its syntax error. The bottom of the stack keeps it alive, out of
 * any script's reach. It cannot be read from there, since lua_close empties the stack before the last finalizers. */
static Table *modules;

/* Stands in for the searcher of Lua files, and has the same upvalue. */
static int search_program(lua_State *L) {
  luaL_checkstring(L, 1);
  lua_settop(L, 1);
  sethvalue2s(L, L->top.p, modules);
  luaD_inctop(L);
  lua_pushvalue(L, 1);
  if (lua_rawget(L, -2) == LUA_TNIL) {
    lua_settop(L, 1);
    return searcher_Lua(L);
  }
  lua_rawgeti(L, -1, 1);
  const char *file = lua_tostring(L, -1);
  int is_chunk = lua_rawgeti(L, -2, 2) == LUA_TFUNCTION;
  if (is_chunk) push_fresh_chunk(L);
  return checkload(L, is_chunk, file);
}

static void install_searcher(lua_State *L) {
  lua_getglobal(L, "package");
  lua_getfield(L, -1, "searchers");
  lua_pushvalue(L, -2);
  lua_pushcclosure(L, search_program, 1);
  lua_rawseti(L, -2, 2);
  lua_pop(L, 2);
}

/* Takes a module's name, its file and its chunk from the stack. */
static void add_module(lua_State *L) {
  lua_createtable(L, 2, 0);
  lua_insert(L, -3);
  lua_rawseti(L, -3, 2);
  lua_rawseti(L, -2, 1);
  lua_rawset(L, MODULES);
}

/* Leaves on the stack the table of modules, the script's name and the script. */
static void read_program(lua_State *L) {
  int only_scans = !strcmp(push_field(L), "scan");
  lua_pop(L, 1);
  lua_newtable(L);
  modules = hvalue(s2v(L->top.p - 1));
  install_searcher(L);
  for (;;) {
    int is_script = !*push_field(L);
    int status = load_next(L, push_field(L));
    if (status != LUA_OK && is_script) fail(lua_tostring(L, -1));
    /* A module may never be required, or be tried under pcall, so its error waits for that. */
    if (status != LUA_OK && !only_scans) fprintf(stderr, "warning: require will fail with %s\n", lua_tostring(L, -1));
    if (status == LUA_OK && only_scans) scan_function(L, getproto(s2v(L->top.p - 1)), NULL);
    if (status == LUA_OK && !only_scans) request_all(L, getproto(s2v(L->top.p - 1)), "main");
    if (is_script) break;
    add_module(L);
  }
  if (only_scans) exit(0);
  /* This is the script's empty name as a module. */
  lua_remove(L, MODULES + 1);
}
