-- A broad test of Lua 5.4. It prints what it sees, to be compared with the reference interpreter's output.
local function show(name, ...)
  local parts = table.pack(...)
  for i = 1, parts.n do
    local v = parts[i]
    -- The sign of a NaN depends on the processor.
    parts[i] = type(v) == "table" and "table" or type(v) == "function" and "function" or tostring(v):gsub("%-nan", "nan")
  end
  print(name, table.concat(parts, " "))
end

-- Every operator on every pair of kinds, with operands in registers, as constants and as immediates.
local samples = { 0, 1, -1, 7, -7, 64, math.maxinteger, math.mininteger, 0.0, -0.0, 2.5, -3.0, 2 ^ 53, 1 / 0, 0 / 0, "10", "0x10", "1e1", "abc", true, false, {}, print }
local binary = {
  function(a, b) return a + b end, function(a, b) return a - b end, function(a, b) return a * b end,
  function(a, b) return a / b end, function(a, b) return a // b end, function(a, b) return a % b end,
  function(a, b) return a & b end, function(a, b) return a | b end, function(a, b) return a ~ b end,
  function(a, b) return a << b end, function(a, b) return a >> b end, function(a, b) return a == b end,
  function(a, b) return a < b end, function(a, b) return a <= b end, function(a, b) return a ~= b end,
  function(a, b) return a and b end, function(a, b) return a or b end,
}
local unary = {
  function(a) return -a end, function(a) return ~a end, function(a) return not a end, function(a) return #a end,
  function(a) return a + 1 end, function(a) return a - 1000 end, function(a) return 2.5 * a end, function(a) return a % 3 end,
  function(a) return a % -3 end, function(a) return a // 4 end, function(a) return a // -1 end, function(a) return a // 0 end,
  function(a) return a % 0 end, function(a) return a / 2 end, function(a) return a ^ 2 end, function(a) return a & 0xff end,
  function(a) return a | 1 << 40 end, function(a) return a >> 3 end, function(a) return 1 << a end, function(a) return a << 70 end,
  function(a) return a == 7 end, function(a) return a == 2.5 end, function(a) return a == "abc" end, function(a) return a == nil end,
  function(a) return a == true end, function(a) return a == 9007199254740992 end, function(a) return a < 1 end,
  function(a) return a >= -1 end, function(a) return a > 2.0 end, function(a) return a <= 0 end, function(a) return a .. "!" end,
  function(a) return a.x end, function(a) return a[1] end, function(a) return a() end, function(a) return a:len() end,
}
for i, a in ipairs(samples) do
  for n, f in ipairs(unary) do show("unary " .. n .. " " .. i, pcall(f, a)) end
  for j, b in ipairs(samples) do
    for n, f in ipairs(binary) do show("binary " .. n .. " " .. i .. " " .. j, pcall(f, a, b)) end
  end
end

-- Loops.
for _, limits in ipairs { { 1, 3, 1 }, { 3, 1, -1 }, { 1, 0, 1 }, { 1, 2, 0.5 }, { 1, 2.5, 1 }, { 1, 2, 0 }, { "a", 2, 1 }, { 1, {}, 1 },
  { math.maxinteger - 1, math.maxinteger, 1 }, { math.mininteger + 1, -1 / 0, -1 }, { 1, 10, math.maxinteger } } do
  show("for", pcall(function()
    local seen = {}
    for i = limits[1], limits[2], limits[3] do seen[#seen + 1] = i end
    return table.unpack(seen)
  end))
end
do
  local total, n = 0, 0
  repeat
    local done = n > 20
    n = n + 1
    if n % 2 == 0 then goto continue end
    total = n % 3 == 0 and total + 0.5 or total + n
    ::continue::
  until done
  if n > 0 then goto inside end
  ::top:: total = total * 2
  ::inside:: n = n - 1
  if n > 15 then goto top end
  show("goto", total, n)
end

-- Closures and upvalues.
do
  local counters = {}
  for i = 1, 3 do
    local count = i * 10
    counters[i] = function(by) count, i = count + by, i + 1 return count, i end
  end
  show("closures", counters[1](1), counters[1](2), counters[3](0.5))
  local changing = 1
  local function change() changing = changing .. "x" end
  local sum = 0
  for i = 1, 3 do
    sum = sum + (tonumber(changing) or #changing)
    change()
  end
  show("upvalue", sum, changing)
  local function local_from_outside()
    local x = 1
    debug.setlocal(1, 1, 2.5)
    return x + 1
  end
  show("setlocal", local_from_outside())
end

-- Calls.
local function all(...) return select("#", ...), ... end
local function none() end
local function three(a, b, c) return a, b, c end
show("varargs", all(), all(nil, nil), (all(1, 2)), all(none()), all(three(1)))
show("varargs", three(all()), #{ all(three(1, 2, 3, 4)) }, select(-1, all(table.unpack({}, 1, 300))))
local function count_down(n, ...) if n == 0 then return ... end return count_down(n - 1, n, (...)) end
show("tail calls", count_down(300000))
local function deep(n) return n == 0 and 0 or 1 + deep(n - 1) end
show("deep", deep(150000))
local function endless() return 1 + endless() end
show("overflow", (select(2, pcall(endless)):match("stack overflow")))
local function nested(n, d)
  if d > 0 then return 1 + nested(n, d - 1) end
  return n == 0 and 0 or select(2, assert(pcall(nested, n - 1, 400)))
end
show("nested", nested(90, 400))
local function through_c() return (string.gsub("a", ".", through_c)) end
show("C overflow", (pcall(through_c)))

-- Metamethods.
do
  local meta = {}
  local function box(v) return setmetatable({ v = v }, meta) end
  for name in ("add sub mul div mod pow idiv band bor bxor shl shr concat unm bnot len"):gmatch("%a+") do
    meta["__" .. name] = function(a, b) deep(50) return name .. ":" .. type(a) .. ":" .. type(b) end
  end
  function meta.__eq(a, b) return a.v == b.v end
  function meta.__lt(a) return type(a) == "table" end
  function meta.__le(_, b) return type(b) == "table" end
  function meta.__call(self, ...) return self.v, ... end
  function meta.__index(_, key) return function() return key end end
  function meta.__newindex(self, key, v) rawset(self, key, v * 2) end
  local a = box(1)
  for n, f in ipairs(binary) do show("meta " .. n, f(a, box(1)), f(2, a), f(a, 1.5)) end
  for n, f in ipairs(unary) do show("meta " .. n, pcall(f, a)) end
  a.x, a[1], a[2.0] = 1, 2, 3
  a.x = a.x + 1
  show("newindex", a.x, a[1], a[2], a:a_method_whose_name_is_longer_than_the_longest_short_string())
  local chain = { found = true }
  for _ = 1, 20 do chain = setmetatable({}, { __index = chain }) end
  show("chain", chain.found, chain.missing)
  local grown = 0
  local mover = setmetatable({}, { __add = function(_, n) grown = grown + 3000 return deep(grown) + n end })
  show("moving stack", coroutine.wrap(function() local x, y = 1, 2.5 for i = 1, 5 do x = x + (mover + i) + y end return x, y end)())
end

-- Errors.
show("error", pcall(error))
show("error", select(2, pcall(error, { code = 3 })).code)
show("error", pcall(function() local function blame() error("caller", 2) end blame() end))
show("error", pcall(function() local t = {} return t.a.b end))
show("error", pcall(function() return undefined_global + 1 end))
show("error", pcall(function() local t = {} t[0 / 0] = 1 end))
show("error", xpcall(function() error("first") end, function(message) return message .. " handled at " .. debug.getinfo(3, "l").currentline end))
show("error", pcall(pcall, error, "inner"))

-- Variables that are closed.
do
  local log = {}
  local function guard(name) return setmetatable({}, { __close = function(_, err) log[#log + 1] = name .. "=" .. tostring(err) end }) end
  local function leave(how)
    local a <close>, b <const> = guard("a"), 5
    for _ in next, { 1 }, nil, guard("loop") do
      if how == 1 then break elseif how == 2 then return b, 6 else error("out", 0) end
    end
  end
  show("close", pcall(leave, 1), select(3, pcall(leave, 2)), pcall(leave, 3))
  show("close", table.unpack(log))
end

-- Coroutines.
do
  local function walk(depth)
    if depth == 0 then return coroutine.yield(depth) end
    return walk(depth - 1) + coroutine.yield(depth) + walk(depth - 1)
  end
  local next_depth, seen = coroutine.wrap(walk), {}
  seen[1] = next_depth(3)
  for i = 2, 16 do seen[i] = next_depth(i) end
  show("generator", table.unpack(seen))
  local yields = setmetatable({}, { __add = coroutine.yield, __lt = coroutine.yield, __index = coroutine.yield, __concat = coroutine.yield })
  local co = coroutine.create(function()
    local _, message = pcall(function() error(coroutine.yield(), 0) end)
    for v in coroutine.yield do message = message .. v break end
    return message, yields + 1, yields < yields, yields.x, "a" .. yields .. "b"
  end)
  for i = 1, 8 do show("resume", coroutine.status(co), coroutine.resume(co, i)) end
  co = coroutine.create(function() local _ <close> = setmetatable({}, { __close = function() show("closed") end }) coroutine.yield() end)
  show("coroutine", coroutine.resume(co), coroutine.close(co), coroutine.isyieldable(), pcall(coroutine.wrap(function() local x = nil + 1 end)))
end

-- The collector.
for _, mode in ipairs { "incremental", "generational" } do
  collectgarbage(mode)
  local weak, finalized, kept = setmetatable({}, { __mode = "v" }), 0, {}
  for i = 1, 20000 do
    local item = setmetatable({ tostring(i) }, i % 100 == 0 and { __gc = function() finalized = finalized + 1 end } or nil)
    weak[i], kept[i % 10 + 1] = item, item
  end
  collectgarbage()
  collectgarbage()
  local alive = 0
  for _ in pairs(weak) do alive = alive + 1 end
  show(mode, alive, finalized, kept[1][1])
end

-- Code that is loaded at run time, calling compiled code and called by it.
do
  local loaded = load("local f, n = ... if n == 0 then return 'done' end return f(n - 1)")
  local function bounce(n) return loaded(bounce, n) end
  show("load", bounce(100000), load("return +"))
  show("load", load(string.dump(three))(4, 5), load("return x", "env", "t", { x = 9 })())
end

-- Hooks.
do
  local events = {}
  local function traced(n)
    local a = n + 1
    return three(a)
  end
  debug.sethook(function(event, line) events[#events + 1] = line or event end, "crl")
  traced(1)
  for i = 1, 2 do
    traced(i)
  end
  debug.sethook()
  show("hooks", table.unpack(events))
  show("count hook", pcall(function()
    debug.sethook(function() debug.sethook() error("too long", 0) end, "", 1000)
    while true do end
  end))
end

-- What a table lacks, with each kind of metatable.
do
  local function own() return "own" end
  local base = { method = function() return "base" end, "one", [7] = "seven", [1.5] = "half" }
  local function record(t, k, v) rawset(t, k, v .. "!") end
  local metatables = {
    false, {}, { __index = base, __newindex = record }, { __index = setmetatable({}, { __index = base }) }, { __index = { method = false } },
    { __index = function() return own end }, { __index = "text" }, { __newindex = base },
  }
  for i, metatable in ipairs(metatables) do
    local t, one, seven, half = setmetatable({ nil, nil, 3, method = own }, metatable or nil), 1, 7, 1.5
    local function call() return t:method() end
    show("present", i, call())
    t.method = nil
    show("absent", i, t[1], t[one], t[7], t[seven], t[half], (pcall(call)), pcall(call) and call())
    t[one], t[seven], t[half] = "a", "b", "c"
    t[seven] = t[seven] and "d" or "e"
    show("filled", i, rawget(t, 1), rawget(t, 2), rawget(t, 7), rawget(t, 1.5), base[1])
  end
end

-- The libraries.
do
  local list = { 5, 3, 9, 1, 7, all(8, 2) }
  table.sort(list, function(a, b) return a > b end)
  table.insert(list, 2, table.remove(list))
  show("table", table.concat(table.move(list, 1, 3, 4), ","))
  show("string", ("%5.2f|%-4d|%q|%x"):format(math.pi, 42, "a\n", 255), ("hello world"):gsub("(%w)(%w*)", function(a, b) return a:upper() .. b end))
  show("string", ("key=value"):match("^(.-)=(.*)$"), ("abc"):rep(2, "-"):reverse(), string.unpack("<i2z", string.pack("<i2z", -2, "hi")))
  show("utf8", utf8.char(955, 8364), utf8.len("λ€"), utf8.codepoint("€"))
  show("math", math.floor(-2.5), math.tointeger(3.0), math.type(1), math.fmod(-7, 2), math.ult(1, -1), 2 ^ 0.5, 1e15, tonumber("z", 36))
  show("arguments", #arg, ...)
  io.write(1, " ", 2.5, "\n")
end
