-- The most prefix reversals that any permutation takes: integers in arrays.
local size = tonumber((...)) or 9

local function flips(order, work)
  for i = 1, size do work[i] = order[i] end
  local count, first = 0, work[1]
  while first ~= 1 do
    local low, high = 1, first
    while low < high do
      work[low], work[high] = work[high], work[low]
      low, high = low + 1, high - 1
    end
    count, first = count + 1, work[1]
  end
  return count
end

local function search()
  local order, work, swaps = {}, {}, {}
  for i = 1, size do order[i], work[i], swaps[i] = i, i, 1 end
  local most, checksum, sign, level = 0, 0, 1, 2
  while level <= size do
    if swaps[level] < level then
      local other = level % 2 == 0 and swaps[level] or 1
      order[other], order[level] = order[level], order[other]
      local count = flips(order, work)
      if count > most then most = count end
      checksum, sign = checksum + sign * count, -sign
      swaps[level], level = swaps[level] + 1, 2
    else
      swaps[level], level = 1, level + 1
    end
  end
  return checksum, most
end

for _ = 1, 2 do print(search()) end
