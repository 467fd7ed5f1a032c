;; A handler that moves the PC without update.context still loses its dispatch.
;; include: machine.inc
;; bytecode: 21 0 0 0  21 0 0 0  2 1 0 0  0
;; absent: br_table
