-- A priority queue as an object with methods: metatables, fields and a growing array.
local size = tonumber((...)) or 200000

local Queue = {}
Queue.__index = Queue

function Queue.new() return setmetatable({ items = {}, count = 0 }, Queue) end

function Queue:push(item)
  local items, at = self.items, self.count + 1
  self.count = at
  while at > 1 and items[at // 2].key > item.key do
    items[at] = items[at // 2]
    at = at // 2
  end
  items[at] = item
end

function Queue:pop()
  local items, count = self.items, self.count - 1
  local first, last, at = items[1], items[count + 1], 1
  self.count = count
  while at * 2 <= count do
    local child = at * 2
    if child < count and items[child + 1].key < items[child].key then child = child + 1 end
    if items[child].key >= last.key then break end
    items[at], at = items[child], child
  end
  items[at] = last
  return first
end

local queue, seed, checksum = Queue.new(), 1, 0
for round = 1, 4 * size do
  seed = seed * 48271 % 2147483647
  queue:push({ key = seed, round = round })
  if round > 2000 then checksum = (checksum * 7 + queue:pop().round) % 1000003 end
end
print(queue.count, checksum)
