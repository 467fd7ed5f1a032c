-- Making words, counting them and measuring their distances: the string library, and strings as keys.
local size = tonumber((...)) or 60000
local byte, char = string.byte, string.char

local seed = 7
local function random(limit)
  seed = (seed * 1103515245 + 12345) & 0x7fffffff
  return (seed >> 8) % limit
end

local function distance(a, b)
  local row = {}
  for j = 1, #b + 1 do row[j] = j - 1 end
  for i = 1, #a do
    local corner, letter = row[1], byte(a, i)
    row[1] = i
    for j = 1, #b do
      local best = letter == byte(b, j) and corner or corner + 1
      corner = row[j + 1]
      if corner + 1 < best then best = corner + 1 end
      if row[j] + 1 < best then best = row[j] + 1 end
      row[j + 1] = best
    end
  end
  return row[#b + 1]
end

local words = {}
for i = 1, size do
  local word = ""
  for _ = 1, 3 + random(8) do word = word .. char(97 + random(5)) end
  words[i] = word
end

local seen, distinct, total, previous = {}, 0, 0, ""
for word in table.concat(words, " "):gmatch("%a+") do
  if not seen[word] then distinct = distinct + 1 end
  seen[word] = (seen[word] or 0) + 1
  total, previous = total + distance(previous, word), word
end
print(distinct, total)
