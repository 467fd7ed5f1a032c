-- A report on orders, by Debian's lua-dkjson and lua-penlight: nearly all the time is spent in other people's modules.
local rounds = tonumber((...)) or 30

local json = require "dkjson"
local class = require "pl.class"
local List = require "pl.List"
local OrderedMap = require "pl.OrderedMap"
local Set = require "pl.Set"
local stringx = require "pl.stringx"
local tablex = require "pl.tablex"

local seed = 11
local function random(limit)
  seed = seed * 48271 % 2147483647
  return seed % limit + 1
end

local cities = stringx.split "lisbon oslo quito seoul tunis perth lima"
local function make_order(id)
  local lines = List.range(1, random(5)):map(function()
    return { item = random(200), count = random(9), cents = random(5000) }
  end)
  return { id = id, city = cities[random(#cities)], paid = random(4) > 1, lines = lines }
end

local Account = class()
function Account:_init() self.cents, self.items = 0, List() end
function Account:add(line)
  self.cents = self.cents + line.count * line.cents
  self.items:append(line.item)
end

local key_order = { "id", "city", "paid", "lines", "item", "count", "cents" }
local accounts, bytes = OrderedMap(), 0
for _ = 1, rounds do
  local orders = List.range(1, 300):map(make_order)
  local text = json.encode(orders, { keyorder = key_order })
  local received = List(json.decode(text))
  assert(tablex.deepcompare(orders, tablex.deepcopy(received), true))
  bytes = bytes + #text
  received:filter(function(order) return order.paid end):foreach(function(order)
    if not accounts:get(order.city) then accounts:set(order.city, Account()) end
    List(order.lines):foreach(function(line) accounts:get(order.city):add(line) end)
  end)
end

accounts:sort()
for city, account in accounts:iter() do
  print(stringx.ljust(stringx.title(city), 8), account.cents, Set.len(Set(account.items)))
end
print(bytes)
