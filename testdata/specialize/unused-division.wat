;; A division whose result is unused still traps.
;; include: machine.inc
;; bytecode: 18 1 0 0  0
;; present: i32.div_u
