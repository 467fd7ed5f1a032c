return "the folder " .. require "shapes.circle"
