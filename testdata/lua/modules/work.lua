return function(n) local s = 0 for i = 1, n do s = s + (i & 7) * (i >> 3) - i end return s end
