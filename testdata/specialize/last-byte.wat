;; The last opcode is the buffer's last byte, so no wider load may be assumed.
;; include: machine.inc
;; bytecode: 1 4 0 0  1 8 0 0  2 1 0 0  0
;; absent: i32.load8_u
