;; A buffer without an address cannot be read at run time.
;; bytecode: 0
;; globals: [3 5 8]
;; fallback: has no run-time address
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (i32.load8_u offset=200 (i32.wrap_i64 (call $read.specialization.global (i32.const 0)))))
