-- Each way to name a module. This comment is only for readers of the source.
package.path = "lib/?.lua;" .. package.path
local choice = ...
local need = require
local work, file = need "work"
print(work(1000), file)

local function later() return require(choice == "round" and "shapes.circle" or "shapes") end
print(later())
print(pcall(require, "broken"))
print((pcall(require, "absent")))
print(require("plugin" .. 1))

-- A module that is required again runs again, with the real globals.
for _ = 1, 2 do
  print(require "fresh")
  package.loaded.fresh = nil
end

-- require "secrets"
print('require "secrets"', require("string").rep("-", 3), load "return 1"())

-- The last finalizers run after the stack has been emptied.
LAST = setmetatable({}, { __gc = function() print(require "fresh") end })
