;; After sync.stack a collector may rewrite slots and locals, so they are loaded again.
;; include: machine.inc
;; bytecode: 7 5 0 0  12 0 0 0  15 0 0 0  8 0 0 0  11 0 0 0  0
