-- Each thing that a compiled function does in line, at the edges where it must leave that to Lua.
local function show(...)
  local shown = table.pack(...)
  for i = 1, shown.n do
    local v = shown[i]
    local kind = math.type(v) or type(v)
    shown[i] = v ~= v and "nan" or (kind == "table" or kind == "function") and kind or ("%q"):format(v)
  end
  print(table.concat(shown, " "))
end

local long = ("long"):rep(20)
local values = table.pack(nil, false, 0, 1, 2, -1, 65, 255, 256, math.mininteger, math.maxinteger, 0.0, -0.0, 1.0, 2.5,
  -2.5, 2^63, -2^63, 1 / 0, 0 / 0, "", "a", "\xff\0", "4", long, {}, print)

local function with_one(v)
  show(pcall(function() return (type(v)) end))
  show(pcall(function() return (math.sqrt(v)) end))
  show(pcall(function() return (math.floor(v)) end))
  show(pcall(function() return (math.abs(v)) end))
  show(pcall(function() return (string.char(v)) end))
  show(pcall(function() return 1, string.byte(v) end))
  show(pcall(function() local a, b = math.type(v) return a, b end))
  show(pcall(function() return #v end))
  for _, text in ipairs { "", "a\xff", long } do
    show(pcall(function() return select("#", text:byte(v)), (text:byte(v)) end))
    show(pcall(function() return (text:sub(v, v)), (text:sub(1, v)) end))
  end
end

local function with_two(a, b)
  show(pcall(function() return (math.min(a, b)), (math.max(a, b)) end))
  if math.type(a) then show(pcall(function() return a // 2, a % 8, a // -3, a % 7, a // -1, a // b, a % b end)) end
end

local function loop(from, to, step)
  local rounds, last = 0, nil
  for i = from, to, step do
    rounds, last = rounds + 1, i
    i = "changed"
    if rounds == 5 then break end
  end
  return rounds, last
end

local bounds = { 0, 3, -2, 1.5, math.mininteger, math.maxinteger, 1 / 0, {} }
for i = 1, values.n do
  with_one(values[i])
  for j = 3, 20 do with_two(values[i], values[j]) end
end
for _, from in ipairs(bounds) do
  for _, to in ipairs(bounds) do
    for _, step in ipairs { 1, -1, 0, 2, -3, 0.5, math.mininteger, math.maxinteger } do
      show(pcall(loop, from, to, step))
    end
  end
end

-- A name is only a guess at the function.
do
  local sqrt, floor, sub = math.floor, function(x) return x, x end, setmetatable({}, { __call = rawequal })
  show(sqrt(2.5), (floor(2.5)), sub(1), floor(3))
  show(pcall(function() local byte; byte("a", 1) end))
  show(pcall(function() type() end))
  show(math.floor(table.unpack { 2.5 }), math.max(table.unpack { 1, 5, 9 }), math.min(table.unpack { 4, 2 }))
end

-- A loop goes on in the interpreter after a yield, and after its hidden state has been changed.
show(coroutine.wrap(function()
  local sum = 0
  for i = 10, 1, -3 do sum = sum + i + (coroutine.wrap(function() for j = 1, 2 do coroutine.yield(j) end end)()) end
  return sum
end)())
local resume = coroutine.wrap(function() for i = 1, 9, 4 do coroutine.yield(i) end end)
show(resume(), resume(), resume(), resume())
show(coroutine.wrap(function()
  local rounds = 0
  for _ = 1, 10 do
    rounds = rounds + 1
    if rounds == 2 then debug.setlocal(1, 3, 1) end
  end
  return rounds
end)())

-- A debugger may remove its hook before it lets the loop go on.
local function shorten() debug.setlocal(2, 3, 1) debug.sethook() end
show(coroutine.wrap(function()
  local rounds = 0
  for _ = 1, 10 do
    rounds = rounds + 1
    if rounds == 2 then shorten() end
  end
  return rounds
end)())

-- Iteration, with holes, every kind of key, and changes on the way.
local function visit(t, change)
  local seen = {}
  for k, v, extra in pairs(t) do seen[#seen + 1] = type(k) .. type(v) .. type(extra) end
  for k, v in pairs(t) do
    seen[#seen + 1] = type(k) == "table" and "table" or tostring(k) .. "=" .. tostring(v)
    change(t, k)
  end
  for k in next, t do seen[#seen + 1] = type(k) end
  for i, v in ipairs(t) do seen[#seen + 1] = i .. ":" .. tostring(v) end
  table.sort(seen)
  print(table.concat(seen, " "))
end
for _, change in ipairs { function() end, function(t, k) t[k] = nil collectgarbage() end } do
  visit({}, change)
  visit({ 1, false, nil, 4, x = 1, [long] = 2, [2.5] = 3, [100] = 4, [true] = 5, [{}] = 6, [-1] = 7 }, change)
  visit(setmetatable({ 1, nil, 3 }, { __index = function(_, i) return i == 2 and "filled" or nil end }), change)
end
show((pcall(function() for _ in next, { a = 1 }, "absent" do end end)))

-- New fields, lengths and appends, as metamethods come and go.
do
  local methods, list, log = {}, {}, {}
  local object = setmetatable({ a = 1, b = 2, c = 3, d = 4, e = 5 }, methods)
  object.f, object.g = 6, nil
  show(#object, #object)
  methods.__len = function() return 42 end
  methods.__newindex = function(_, key) log[#log + 1] = key end
  object.h, object.i = 8, 9
  table.insert(object, "through")
  for i = 1, 40 do table.insert(list, { i }) collectgarbage "step" end
  table.insert(list, nil)
  table.insert(list, 1, { 0 })
  show(#object, object.f, object.h, #log, #list, list[41][1], select("#", table.insert(list, 1)))
end

-- Results and tail calls of each size.
local function give(n)
  if n == 2 then return 1, 2 elseif n == 4 then return 1, 2, 3, 4 elseif n == 5 then return 1, 2, 3, 4, 5 end
end
local function three(a, b, c) return c, b, a end
local function relay(n, ...) if n then return three(n) end return three(...) end
local function swap(a, b, c) return three(b, a, c) end
for n = 1, 5 do
  local a, b = give(n)
  local c, d, e, f = give(n)
  show(a, b, c, d, e, f, (give(n)), give(n))
  show(swap(give(n)))
  show(relay(n > 2 and n, give(n)))
end

-- After a yield, the interpreter returns from a callee and then makes a tail call. Deep calls are interpreted, and so
-- is loaded code.
do
  local calls = 0
  local function count(x) calls = calls + 1 return x end
  local function descend(n)
    if n == 0 then coroutine.yield() return 0 end
    return count(descend(n - 1) + 1)
  end
  local function after(pause) return count(pause() + 1) end
  local deep, shallow = coroutine.wrap(descend), coroutine.wrap(after)
  deep(3000)
  shallow(load "coroutine.yield() return 6")
  show(deep(), shallow(), calls)
end

-- A division by zero is not the fault of a metamethod.
for _, divide in ipairs { function(n) return 1 // n end, function(n) return n % 0 end } do
  show(xpcall(divide, function(message) return debug.getinfo(1, "n").name or message end, 0))
end

-- Blocks grow and shrink through every size that the allocator tells apart.
do
  local text, t, sum = "", {}, 0
  for i = 1, 600 do
    text = text .. string.char(i % 256)
    t[i], t[text] = text, i
  end
  for i = 600, 4, -1 do t[t[i]], t[i] = nil, nil end
  for i = 1, 3000 do t[-i], t[-i + 1] = i, nil end
  collectgarbage()
  for _, v in pairs(t) do sum = sum + (math.type(v) and v or #v) end
  show(sum, text:byte(600), text:sub(65, 65))
end
