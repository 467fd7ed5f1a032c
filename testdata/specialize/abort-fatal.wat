;; A fatal abort costs the request.
;; bytecode: 0
;; fallback: (line 80) is reached
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $abort.specialization (i32.const 80) (i32.const 1))
  (local.get $x))
