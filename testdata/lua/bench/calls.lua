-- Recursive calls. Each program takes a size, and has a default that runs for about a second.
local size = tonumber((...)) or 34

local function fibonacci(n)
  if n < 2 then return n end
  return fibonacci(n - 1) + fibonacci(n - 2)
end

local function takeuchi(x, y, z)
  if y >= x then return z end
  return takeuchi(takeuchi(x - 1, y, z), takeuchi(y - 1, z, x), takeuchi(z - 1, x, y))
end

print(fibonacci(size), takeuchi(size - 8, size // 2, size // 4))
