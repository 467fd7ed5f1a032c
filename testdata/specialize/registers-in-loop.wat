;; Registers cross loops and joins as values, and one never written reads as zero.
;; include: machine.inc
;; bytecode: 13 5 0 0  3 3 0 0  14 1 0 0  13 1 0 0  14 2 0 0  13 2 0 0  2 1 0 0  0
;; absent: i64.load
;; absent: i64.store
