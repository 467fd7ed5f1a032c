/* Tables, comparisons and loops, in forms whose constants can fold. lua.patch includes this in lvm.c.
 * A macro with the name of one of Lua's functions puts a usual case in line, or marks the call as cold. */

#define known(x) (*(__typeof__(&(x)))futamura_constant(&(x), sizeof(x)))

/* Says whether a table is known to have no metamethod for an event. */
#define lacks(t, event) (!(t)->metatable || (t)->metatable->flags & 1u << (event))

FORCE_INLINE static const TValue *get_by_hash(Table *t, TString *key, unsigned hash) {
  Node *n = gnode(t, lmod(hash, sizenode(t)));
  for (; !(keyisshrstr(n) && eqshrstr(keystrval(n), key)); n += gnext(n))
    if (gnext(n) == 0) return &absentkey;
  return gval(n);
}

/* luaH_getshortstr, for a key that is a constant of the function. */
FORCE_INLINE static const TValue *getknown(Table *t, TString *key) { return get_by_hash(t, key, known(key->hash)); }

/* What the table in the __index of t has for such a key. */
FORCE_INLINE static const TValue *getinherited(lua_State *L, Table *t, TString *key) {
  const TValue *index = t->metatable ? luaH_getshortstr(t->metatable, G(L)->tmname[TM_INDEX]) : &absentkey;
  return ttistable(index) ? getknown(hvalue(index), key) : &absentkey;
}

/* luaH_get, for a key that is not an integer. */
FORCE_INLINE static const TValue *get_any(Table *t, const TValue *key) {
  if (ttisshrstring(key)) return get_by_hash(t, tsvalue(key), tsvalue(key)->hash);
  futamura_cold();
  [[clang::noinline]] return luaH_get(t, key);
}

/* luaV_finishset. Its usual case is a constructor's: a new field whose own node is free. */
NO_INLINE static void finish_set(lua_State *L, const TValue *t, TValue *key, TValue *value, const TValue *slot) {
  if (slot == &absentkey && ttisshrstring(key) && lacks(hvalue(t), TM_NEWINDEX) && !ttisnil(value)) {
    Table *h = hvalue(t);
    Node *n = gnode(h, lmod(tsvalue(key)->hash, sizenode(h)));
    if (isempty(gval(n)) && !isdummy(h) && !isblack(h)) {
      setnodekey(L, n, key);
      setobj2t(L, gval(n), value);
      invalidateTMcache(h);
      return;
    }
  }
  luaV_finishset(L, t, key, value, slot);
}

/* luaH_resize, for a table that has only just been made. */
FORCE_INLINE static void size_new_table(lua_State *L, Table *t, unsigned elements, unsigned fields) {
  if (elements && fields) {
    luaH_resize(L, t, elements, fields);
  } else if (fields) {
    [[clang::noinline]] setnodevector(L, t, fields);
  } else {
    t->array = luaM_newvector(L, elements, TValue);
    while (t->alimit < elements) setempty(&t->array[t->alimit++]);
  }
}

/* Takes the length of a string, or of a table without __len, and says whether it was one. */
FORCE_INLINE static int take_length(StkId result, const TValue *of) {
  lua_Integer length;
  if (ttisstring(of)) length = tsslen(tsvalue(of));
  else if (ttistable(of) && lacks(hvalue(of), TM_LEN)) [[clang::noinline]] length = luaH_getn(hvalue(of));
  else return 0;
  setivalue(s2v(result), length);
  return 1;
}

/* These take neither 0 nor -1 as the divisor. Rounding down is what a shift does, so a power of two needs no more. */
FORCE_INLINE static lua_Integer floor_quotient(lua_Integer m, lua_Integer n) {
  if (n > 0 && (n & (n - 1)) == 0) return m >> __builtin_ctzll(n);
  return m / n - ((m ^ n) < 0 && m % n != 0);
}

FORCE_INLINE static lua_Integer floor_remainder(lua_Integer m, lua_Integer n) {
  if (n > 0 && (n & (n - 1)) == 0) return m & (n - 1);
  lua_Integer r = m % n;
  return r != 0 && (r ^ n) < 0 ? r + n : r;
}

/* A copy keeps the hidden state of a numeric loop in registers too. It still stores it, since the interpreter may take
 * over after any call, but it never waits for a load. A loop on floats has no rounds in its register. */
enum { LOOP_INDEX, LOOP_ROUNDS, LOOP_STEP };
#define loop_state(part) futamura_read_register(NULL, GETARG_A(i) + (part))
#define set_loop_state(part, value) futamura_write_register(NULL, GETARG_A(i) + (part), value)

/* forprep, which says whether the loop is skipped. */
FORCE_INLINE static int start_loop(lua_State *L, CallInfo *ci, const Instruction *pc, StkId ra, Instruction i) {
  lua_Integer index = ivalue(s2v(ra)), step = ivalue(s2v(ra + 2));
  lua_Unsigned rounds = 0;
  if (ttisinteger(s2v(ra)) && ttisinteger(s2v(ra + 1)) && ttisinteger(s2v(ra + 2)) && step != 0) {
    lua_Integer limit = ivalue(s2v(ra + 1));
    if (step > 0 ? index > limit : index < limit) return 1;
    rounds = step > 0 ? l_castS2U(limit) - l_castS2U(index) : l_castS2U(index) - l_castS2U(limit);
    if (step != 1 && step != -1) rounds /= step > 0 ? l_castS2U(step) : -l_castS2U(step);
    chgivalue(s2v(ra + 1), l_castU2S(rounds));
    setivalue(s2v(ra + 3), index);
  } else {
    futamura_cold();
    savestate(L, ci);
    [[clang::noinline]] if (forprep(L, ra)) return 1;
    if (ttisinteger(s2v(ra + 2))) rounds = l_castS2U(ivalue(s2v(ra + 1)));
  }
  if (!compiled) return 0;
  set_loop_state(LOOP_INDEX, index);
  set_loop_state(LOOP_ROUNDS, rounds);
  set_loop_state(LOOP_STEP, step);
  return 0;
}

/* Says whether a copy's loop goes round again. */
FORCE_INLINE static int continue_loop(StkId ra, Instruction i) {
  lua_Unsigned rounds = loop_state(LOOP_ROUNDS), index = loop_state(LOOP_INDEX) + loop_state(LOOP_STEP);
  if (rounds == 0) {
    if (ttisinteger(s2v(ra + 2))) return 0;
    futamura_cold();
    [[clang::noinline]] return floatforloop(ra);
  }
  set_loop_state(LOOP_ROUNDS, rounds - 1);
  set_loop_state(LOOP_INDEX, index);
  chgivalue(s2v(ra + 1), l_castU2S(rounds - 1));
  chgivalue(s2v(ra), l_castU2S(index));
  setivalue(s2v(ra + 3), l_castU2S(index));
  return 1;
}

#define isbare(t, slot) ((slot) != NULL && hvalue(t)->metatable == NULL)
#define luaH_getshortstr getknown
#define luaH_getstr(t, k) (TESTARG_k(i) && ttisshrstring(rc) ? getknown(t, k) : luaH_getstr(t, k))
#define luaH_get get_any
#define luaH_resize size_new_table
#define luaV_finishset finish_set

/* Saving the state loses what is known of the stack, and only a divisor of 0 needs it. One of -1 can overflow.
 * The PC has already skipped the instruction that calls a metamethod, which an error must not be taken to come from. */
#define is_special_divisor(n) (l_castS2U(n) + 1 <= 1)
#define divide_slowly(f, m, n) \
  ({ futamura_cold(); savestate(L, ci); ci->u.l.savedpc = pc - 1; [[clang::noinline]] f(L, m, n); })
#define luaV_idiv(L, m, n) (is_special_divisor(n) ? divide_slowly((luaV_idiv), m, n) : floor_quotient(m, n))
#define luaV_mod(L, m, n) (is_special_divisor(n) ? divide_slowly((luaV_mod), m, n) : floor_remainder(m, n))

/* These slow paths would spoil what is known on the fast ones. */
#define luaH_getint(t, n) (futamura_cold(), luaH_getint(t, n))
#define luaC_barrier_(L, o, v) (futamura_cold(), luaC_barrier_(L, o, v))
#define luaC_barrierback_(L, o) (futamura_cold(), luaC_barrierback_(L, o))
#define luaV_tointegerns(o, i, mode) (futamura_cold(), luaV_tointegerns(o, i, mode))
#define are_floats(l, r) (ttisfloat(l) && ttisfloat(r))
#define LTnum(l, r) (are_floats(l, r) ? luai_numlt(fltvalue(l), fltvalue(r)) : (futamura_cold(), LTnum(l, r)))
#define LEnum(l, r) (are_floats(l, r) ? luai_numle(fltvalue(l), fltvalue(r)) : (futamura_cold(), LEnum(l, r)))

/* Raw equality of nil, booleans, integers and short strings. */
#define plainequal(a, b)           \
  (ttisinteger(b) ? ttisinteger(a) \
                  : !ttisnumber(b) && (!iscollectable(b) || ttisshrstring(b)) && !ttislightuserdata(b) && !ttislcf(b))
#define equalplain(a, b) \
  (rawtt(a) == rawtt(b) && (ttisinteger(b) ? ivalue(a) == ivalue(b) : !iscollectable(b) || gcvalue(a) == gcvalue(b)))
