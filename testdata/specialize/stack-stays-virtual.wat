;; Pops cancel pushes, and a return discards what is still pending.
;; include: machine.inc
;; bytecode: 6 0 0 0  7 9 0 0  10 1 0 0  12 2 0 0  8 0 0 0  11 2 0 0  9 0 0 0  0
;; absent: i64.store
;; absent: i64.load
