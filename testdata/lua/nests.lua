-- Random nests of calls, tail calls, yields, hooks, errors and metamethods. Half of the functions are interpreted.
local seed, sum, steps = 1, 0, {}

local function random(n)
  seed = (seed * 1103515245 + 12345) % 2147483648
  return seed // 65536 % n + 1
end

local function note(x) sum = (sum * 31 + (math.type(x) and x or #tostring(x))) % 1000000007 end

-- Each step takes the depth that is left, and returns an integer first.
local function any(d, ...)
  if d <= 0 then return 1, ... end
  return steps[random(#steps)](d - 1, ...)
end

-- This has no upvalue but _ENV, so that it can be dumped and loaded.
local function add_steps(steps, any, random, note)
  local function by_operand(_, d) return (any(d)) end
  local function is_even(box) return any(box[1]) % 2 == 0 end
  local methods = { __index = by_operand, __add = by_operand, __concat = by_operand, __lt = is_even, __eq = is_even }
  function methods.__len(box) return (any(box[1])) end
  function methods.__close(box) note((any(box[1]))) end
  function methods.__call(_, d, ...) return any(d, ...) end
  local function box(d) return setmetatable({ d }, methods) end
  local function add(step) steps[#steps + 1] = step end

  add(function(d, ...) note(select("#", ...)) return any(d, ...) end)
  add(function(d) if coroutine.isyieldable() then note(coroutine.yield(d)) end return any(d) + 1 end)
  add(function(d) if coroutine.isyieldable() then return coroutine.yield(d) end return 5 end)
  add(function(d) note(select(2, pcall(any, d))) return any(d - 2) end)
  add(function(d) if random(6) == 1 then error("at " .. d) end return 3 end)
  add(function(d) local _ <close> = box(d - 1) return any(d - 1, 7, 8) end)
  add(function(d) return setmetatable({}, methods)[d] + (box(d) + (d - 2)) end)
  add(function(d) if random(10) == 1 then collectgarbage() end table.unpack({}, 1, random(300)) return any(d) + 0 end)
  add(function(d) if random(3) == 1 then debug.sethook(type, "l") else debug.sethook() end return any(d) + 0 end)
  add(function(d)
    local a, b, c = any(d, 2, 3)
    note(a) note(b) note(c)
    return any(d - 1, a)
  end)
  add(function(d)
    local a, b = box(d - 1), box(d - 1)
    if a < b then return #a elseif a == b then return a .. d - 1 end
    return a(d - 1)
  end)
  add(function(d)
    local total = 0
    for i = 3, 1, -2 do for _ = 0.5, 1 do total = total + i + any(d - 2) end end
    return total
  end)
  add(function(d)
    local total = 0
    for _, v in function(_, i) if i < 2 then return i + 1, any(d - 2) end end, nil, 0 do total = total + v end
    return total
  end)
  add(function(d)
    local thread = coroutine.create(any)
    note(select(2, coroutine.resume(thread, d)))
    while coroutine.status(thread) ~= "dead" do
      if random(20) == 1 then note((coroutine.close(thread))) else note(select(2, coroutine.resume(thread, 4))) end
    end
    return 2
  end)
  add(function(d)
    local function descend(n) return n == 0 and any(d - 2) + 0 or math.abs(descend(n - 1)) end
    return descend(random(4) == 1 and 600 or 3)
  end)
  add(function(d)
    local caller = debug.getinfo(2, "lt") or {}
    note(caller.currentline) note(caller.istailcall)
    return any(d) + 0
  end)
end

add_steps(steps, any, random, note)
load(string.dump(add_steps))(steps, any, random, note)
for round = 1, 4000 do
  local thread = coroutine.create(any)
  note(select(2, coroutine.resume(thread, 12)))
  while coroutine.status(thread) ~= "dead" do note(select(2, coroutine.resume(thread, 9))) end
  note((pcall(any, 8)))
  debug.sethook()
  if round % 500 == 0 then print(sum) end
end
