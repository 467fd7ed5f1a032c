-- Five bodies under gravity: floats in the fields of tables.
local steps = tonumber((...)) or 200000
local sqrt = math.sqrt

local bodies = { { x = 0.0, y = 0.0, z = 0.0, vx = 0.0, vy = 0.0, vz = 0.0, mass = 40.0 } }
for i = 1, 4 do
  local radius = 4.0 * i + 1
  bodies[i + 1] = { x = radius, y = 0.25 * i, z = -0.125 * i, vx = 0.0, vy = sqrt(40 / radius), vz = 0.01 * i, mass = 0.04 / i }
end

local function advance(count, dt)
  for i = 1, count do
    local a = bodies[i]
    local x, y, z, mass, vx, vy, vz = a.x, a.y, a.z, a.mass, a.vx, a.vy, a.vz
    for j = i + 1, count do
      local b = bodies[j]
      local dx, dy, dz = x - b.x, y - b.y, z - b.z
      local distance = sqrt(dx * dx + dy * dy + dz * dz)
      local scale = dt / (distance * distance * distance)
      local pull = b.mass * scale
      vx, vy, vz = vx - dx * pull, vy - dy * pull, vz - dz * pull
      pull = mass * scale
      b.vx, b.vy, b.vz = b.vx + dx * pull, b.vy + dy * pull, b.vz + dz * pull
    end
    a.vx, a.vy, a.vz = vx, vy, vz
    a.x, a.y, a.z = x + dt * vx, y + dt * vy, z + dt * vz
  end
end

local function energy()
  local total = 0.0
  for i, a in ipairs(bodies) do
    total = total + 0.5 * a.mass * (a.vx * a.vx + a.vy * a.vy + a.vz * a.vz)
    for j = i + 1, #bodies do
      local b = bodies[j]
      local dx, dy, dz = a.x - b.x, a.y - b.y, a.z - b.z
      total = total - a.mass * b.mass / sqrt(dx * dx + dy * dy + dz * dz)
    end
  end
  return total
end

print(("%.9f"):format(energy()))
for _ = 1, steps do advance(#bodies, 0.01) end
print(("%.9f"):format(energy()))
