;; A call precedes specialize.value in its block, and a value below the range takes the last copy.
;; include: machine.inc
;; bytecode: 5 1 2 3  1 11 0 0  1 22 0 0  1 33 0 0  0
;; present: br_table
