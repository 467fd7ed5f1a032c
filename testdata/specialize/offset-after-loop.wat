;; A value is offset in a loop that may be skipped, and offset again after a later join.
;; include: machine.inc
;; bytecode: 3 3 0 0  19 0 0 0  2 1 0 0  3 5 0 0  1 6 0 0  20 0 0 0  0
