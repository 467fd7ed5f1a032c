;; An atomic load is never folded, so it cannot read a buffer that has no address.
;; bytecode: 0
;; globals: [3 5 8]
;; fallback: has no run-time address
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (i32.atomic.load8_u (i32.wrap_i64 (call $read.specialization.global (i32.const 0)))))
