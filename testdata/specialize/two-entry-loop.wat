;; The bytecode jumps into the middle of a loop.
;; include: machine.inc
;; bytecode: 3 2 0 0  1 6 0 0  1 3 0 0  2 1 0 0  0
