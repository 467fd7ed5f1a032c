;; A PC that is a join of known values splits the path.
;; include: machine.inc
;; bytecode: 3 2 0 0  1 7 0 0  1 2 0 0  0
;; absent: i32.load8_u
