;; A folded 64-bit comparison has type i32.
;; include: machine.inc
;; bytecode: 22 200 0 0  1 1 0 0  22 3 0 0  0
;; absent: select
;; absent: i64.lt_s
