-- The sieve of Eratosthenes: booleans in an array.
local rounds = tonumber((...)) or 300
local limit = 50000

local function count_primes(flags)
  for i = 1, limit do flags[i] = true end
  local count = 0
  for i = 2, limit do
    if flags[i] then
      for multiple = i + i, limit, i do flags[multiple] = false end
      count = count + 1
    end
  end
  return count
end

local flags, total = {}, 0
for _ = 1, rounds do total = total + count_primes(flags) end
print(total)
