-- Runs the program on the standard input, so that one module serves for all of them.
assert(load(io.read("a")))(...)
