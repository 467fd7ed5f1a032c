/* The usual cases of some functions of the library, which a copy runs without a call. calls.h includes this.
 *
 * The name at a call site suggests what it calls, as "strbyte" does. That chooses the code, which still compares the
 * function and looks at the arguments, so a wrong guess costs only that. None of it raises an error or allocates. */

typedef enum { ANY_FUNCTION, ANY_BUILTIN, TYPE, SQRT, FLOOR, ABS, MIN, MAX, BYTE, CHAR, SUB, INSERT } Callee;

/* These strings are never collected. */
static TString *type_names[LUA_NUMTYPES], *characters[UCHAR_MAX + 1];

static TString *new_fixed_string(lua_State *L, const char *text, size_t length) {
  TString *s = luaS_newlstr(L, text, length);
  if (G(L)->allgc == obj2gco(s)) luaC_fix(L, obj2gco(s));
  return s;
}

/* The state must be new, so that any string that it has already is fixed too. */
static void make_fixed_strings(lua_State *L) {
  for (int type = 0; type < LUA_NUMTYPES; type++)
    type_names[type] = new_fixed_string(L, ttypename(type), strlen(ttypename(type)));
  for (int code = 0; code <= UCHAR_MAX; code++) characters[code] = new_fixed_string(L, &(char){(char)code}, 1);
}

static int ends_with(const char *name, const char *end) {
  return strlen(name) >= strlen(end) && !strcmp(name + strlen(name) - strlen(end), end);
}

static Callee guess_callee(const Proto *p, int pc) {
  static const char *const names[] = {
      [TYPE] = "type", [SQRT] = "sqrt", [FLOOR] = "floor", [ABS] = "abs", [MIN] = "min",
      [MAX] = "max",   [BYTE] = "byte", [CHAR] = "char",   [SUB] = "sub", [INSERT] = "insert",
  };
  static const luaL_Reg *const libraries[] = {base_funcs, strlib, tab_funcs, mathlib};
  const char *name;
  if (!getobjname(p, pc, GETARG_A(p->code[pc]), &name) || !name) return ANY_FUNCTION;
  for (Callee callee = TYPE; callee <= INSERT; callee++)
    if (ends_with(name, names[callee]) && !ends_with(name, "gsub")) return callee;
  for (size_t i = 0; i < sizeof libraries / sizeof *libraries; i++)
    for (const luaL_Reg *entry = libraries[i]; entry->name; entry++)
      if (entry->func && ends_with(name, entry->name)) return ANY_BUILTIN;
  return ANY_FUNCTION;
}

/* Returns the byte at a position in a string, or -1 if there is none or the types are others. */
FORCE_INLINE static int byte_at(const TValue *string, const TValue *position) {
  if (!ttisstring(string) || !ttisinteger(position)) return -1;
  lua_Unsigned offset = l_castS2U(ivalue(position)) - 1;
  return offset < tsslen(tsvalue(string)) ? uchar(getstr(tsvalue(string))[offset]) : -1;
}

FORCE_INLINE static int put_integer(TValue *result, lua_Integer value) {
  setivalue(result, value);
  return 1;
}

FORCE_INLINE static int put_float(TValue *result, lua_Number value) {
  setfltvalue(result, value);
  return 1;
}

FORCE_INLINE static int put_short_string(TValue *result, TString *value) {
  val_(result).gc = obj2gco(value);
  settt_(result, ctb(LUA_VSHRSTR));
  return 1;
}

/* Puts the second number if it is beyond the first, and otherwise the first. */
FORCE_INLINE static int put_extreme(TValue *result, const TValue *a, const TValue *b, int is_max) {
  const TValue *low = is_max ? a : b, *high = is_max ? b : a;
  if (ttisinteger(a) && ttisinteger(b)) return put_integer(result, ivalue(low) < ivalue(high) ? ivalue(b) : ivalue(a));
  return ttisfloat(a) && ttisfloat(b) && put_float(result, fltvalue(low) < fltvalue(high) ? fltvalue(b) : fltvalue(a));
}

/* Appends a value to a table that has room for it, and no metatable. */
NO_INLINE static int append(lua_State *L, const TValue *table, const TValue *value) {
  if (!ttistable(table) || hvalue(table)->metatable) return 0;
  const TValue *slot = luaH_getint(hvalue(table), intop(+, luaH_getn(hvalue(table)), 1));
  if (isabstkey(slot)) return 0;
  luaV_finishfastset(L, table, slot, value);
  return 1;
}

/* Replaces a light C function by its one result, and says whether it could. */
FORCE_INLINE static int run_in_line(lua_State *L, Callee guess, StkId func, int count, int wanted) {
  TValue *result = s2v(func), *a = s2v(func + 1), *b = s2v(func + 2), *c = s2v(func + 3);
  lua_CFunction f = fvalue(result);
  lua_Integer n;
  switch (guess) {
  case TYPE:
    return f == luaB_type && count == 1 && put_short_string(result, type_names[ttype(a)]);
  case SQRT:
    if (f != math_sqrt || count != 1) return 0;
    if (ttisfloat(a)) return put_float(result, sqrt(fltvalue(a)));
    return ttisinteger(a) && put_float(result, sqrt(cast_num(ivalue(a))));
  case FLOOR:
    if (f != math_floor || count != 1) return 0;
    if (ttisinteger(a)) return put_integer(result, ivalue(a));
    return ttisfloat(a) && lua_numbertointeger(floor(fltvalue(a)), &n) && put_integer(result, n);
  case ABS:
    if (f != math_abs || count != 1) return 0;
    if (ttisinteger(a)) return put_integer(result, ivalue(a) < 0 ? intop(-, 0, ivalue(a)) : ivalue(a));
    return ttisfloat(a) && put_float(result, fabs(fltvalue(a)));
  case MIN:
    return f == math_min && count == 2 && put_extreme(result, a, b, 0);
  case MAX:
    return f == math_max && count == 2 && put_extreme(result, a, b, 1);
  case BYTE:
    if (f != str_byte || count < 1 || count > 2) return 0;
    n = byte_at(a, count == 2 ? b : &(TValue){{.i = 1}, LUA_VNUMINT});
    return n >= 0 && put_integer(result, n);
  case CHAR:
    if (f != str_char || count != 1 || !ttisinteger(a)) return 0;
    return l_castS2U(ivalue(a)) <= UCHAR_MAX && put_short_string(result, characters[ivalue(a)]);
  case SUB:
    if (f != str_sub || count != 3 || !ttisinteger(c) || ivalue(c) != ivalue(b)) return 0;
    n = byte_at(a, b);
    return n >= 0 && put_short_string(result, characters[n]);
  case INSERT:
    return f == tinsert && count == 2 && wanted == 0 && append(L, a, b);
  default:
    return 0;
  }
}

/* Puts the next key and its value, or nil. It gives up on a key that it cannot find at once. */
NO_INLINE static int step_table(lua_State *L, Table *t, const TValue *key, StkId results) {
  unsigned size = luaH_realasize(t), at = 0;
  if (ttisshrstring(key)) {
    const TValue *slot = luaH_getshortstr(t, tsvalue(key));
    if (isabstkey(slot)) return 0;
    at = size + (unsigned)(nodefromval(slot) - gnode(t, 0)) + 1;
  } else if (ttisinteger(key) && l_castS2U(ivalue(key)) - 1 < size) {
    at = (unsigned)ivalue(key);
  } else if (!ttisnil(key)) {
    return 0;
  }
  for (; at < size; at++) {
    if (isempty(&t->array[at])) continue;
    setobj2s(L, results + 1, &t->array[at]);
    return put_integer(s2v(results), at + 1);
  }
  for (Node *n = gnode(t, at - size); n < gnode(t, sizenode(t)); n++) {
    if (isempty(gval(n))) continue;
    getnodekey(L, s2v(results), n);
    setobj2s(L, results + 1, gval(n));
    return 1;
  }
  setnilvalue(s2v(results));
  return 1;
}

/* Takes a step of a loop over ipairs or pairs, and says whether it could. There is always room for two results. */
FORCE_INLINE static int iterate_in_line(lua_State *L, StkId ra, int wanted) {
  const TValue *table = s2v(ra + 1), *key = s2v(ra + 2);
  if (wanted > 2 || !ttislcf(s2v(ra)) || !ttistable(table)) return 0;
  Table *t = hvalue(table);
  if (fvalue(s2v(ra)) == luaB_next) return step_table(L, t, key, ra + 4);
  if (fvalue(s2v(ra)) != ipairsaux || !ttisinteger(key)) return 0;
  lua_Unsigned at = l_castS2U(ivalue(key));
  if (at >= t->alimit || isempty(&t->array[at])) return 0;
  setobj2s(L, ra + 5, &t->array[at]);
  return put_integer(s2v(ra + 4), at + 1);
}
