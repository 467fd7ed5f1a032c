;; At a join, what is pending on only some edges is stored on those.
;; include: machine.inc
;; bytecode: 6 0 0 0  3 5 0 0  7 9 0 0  12 1 0 0  6 0 0 0  16 3 0 0  11 1 0 0  0
;; present: i64.store
