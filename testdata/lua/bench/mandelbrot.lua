-- Points of the Mandelbrot set: floats in locals.
local size = tonumber((...)) or 800

local inside, checksum = 0, 0
for row = 0, size - 1 do
  local ci = 2 * row / size - 1
  for column = 0, size - 1 do
    local cr = 2 * column / size - 1.5
    local zr, zi, zr2, zi2, bit = 0.0, 0.0, 0.0, 0.0, 1
    for _ = 1, 50 do
      zi = 2.0 * zr * zi + ci
      zr = zr2 - zi2 + cr
      zr2, zi2 = zr * zr, zi * zi
      if zr2 + zi2 > 4.0 then
        bit = 0
        break
      end
    end
    inside, checksum = inside + bit, (checksum * 31 + bit) & 0xffffff
  end
end
print(inside, checksum)
