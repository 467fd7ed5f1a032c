-- A hook starts at once, whatever kind of code has set it. Each case prints the lines that its hook saw.
local seen
local function start() debug.sethook(function(_, line) seen[#seen + 1] = line end, "l") end
local function starter(result) return function() start() return result end end

local function case(name, body)
  seen = {}
  local result = body()
  debug.sethook()
  print(name, result, table.concat(seen, " "))
end

local methods = { __close = start, __newindex = start, __lt = starter(true), __le = starter(false) }
for _, event in ipairs { "__index", "__add", "__unm", "__len", "__concat", "__eq" } do methods[event] = starter(7) end
local a, b = setmetatable({}, methods), setmetatable({}, methods)

local operations = {
  function() local x = a.field
    return x end,
  function() a[1] = 2
    return 0 end,
  function() local x = a + 1
    return x end,
  function() local x = -a
    return x end,
  function() local x = #a
    return x end,
  function() local x = a .. "text"
    return x end,
  function() if a == b then
      return "equal" end
    return "unequal" end,
  function() if a < b then
      return "less" end
    return "not less" end,
  function() if a <= 1 then
      return "at most" end
    return "more" end,
  function() do local _ <close> = a end
    return 0 end,
  function() for _ in starter(nil) do end
    return 0 end,
}
for i, operation in ipairs(operations) do case(i, operation) end

-- A limit on instructions stops a loop that makes no calls.
local function limit() debug.sethook(function() debug.sethook() error("limit", 0) end, "", 100) end
print(pcall(function()
  for _ in function(_, i) if not i then limit() return 1 end end do
    for _ = 1, 1e6 do end
  end
  return "no hook ran"
end))

-- No hook runs inside a finalizer, but one that is set there does afterwards.
print(pcall(function()
  setmetatable({}, { __gc = limit })
  for _ = 1, 1e6 do local _ = {} end
  return "no hook ran"
end))
