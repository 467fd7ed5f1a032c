-- The largest singular value of a matrix, by the power method: a small function in an inner loop.
local size = tonumber((...)) or 500

local function entry(i, j)
  local diagonal = i + j - 1
  return 1.0 / (diagonal * (diagonal - 1) * 0.5 + i)
end

local function times(from, to)
  for i = 1, size do
    local sum = 0.0
    for j = 1, size do sum = sum + from[j] * entry(i, j) end
    to[i] = sum
  end
end

local function times_transposed(from, to)
  for i = 1, size do
    local sum = 0.0
    for j = 1, size do sum = sum + from[j] * entry(j, i) end
    to[i] = sum
  end
end

local u, v, scratch = {}, {}, {}
for i = 1, size do u[i] = 1.0 end
for _ = 1, 10 do
  times(u, scratch)
  times_transposed(scratch, v)
  times(v, scratch)
  times_transposed(scratch, u)
end
local uv, vv = 0.0, 0.0
for i = 1, size do uv, vv = uv + u[i] * v[i], vv + v[i] * v[i] end
print(("%.9f"):format(math.sqrt(uv / vv)))
