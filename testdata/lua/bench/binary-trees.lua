-- Many short-lived trees beside one that stays: allocation and the collector.
local size = tonumber((...)) or 13

local function grow(depth)
  if depth == 0 then return {} end
  return { grow(depth - 1), (grow(depth - 1)) }
end

local function count(tree)
  if tree[1] then return 1 + count(tree[1]) + count(tree[2]) end
  return 1
end

local lasting = grow(size)
for depth = 4, size, 4 do
  local trees, nodes = 1 << (size - depth + 4), 0
  for _ = 1, trees do nodes = nodes + count(grow(depth)) end
  print(trees, depth, nodes)
end
print(count(lasting))
