;; A stack write below the pending entries is stored at once.
;; include: machine.inc
;; bytecode: 7 5 0 0  10 2 0 0  9 2 0 0  0
;; present: i64.store
