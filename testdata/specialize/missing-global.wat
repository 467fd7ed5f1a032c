;; Reading a global that the request lacks costs the request.
;; bytecode: 0
;; globals: 1
;; fallback: reads global 4
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (i32.wrap_i64 (call $read.specialization.global (i32.const 4))))
