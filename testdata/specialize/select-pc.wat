;; A PC that is a select of known values splits the path.
;; include: machine.inc
;; bytecode: 4 2 0 0  1 7 0 0  1 2 0 0  0
;; absent: select
