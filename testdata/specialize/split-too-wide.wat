;; A split wider than a br_table costs the request.
;; bytecode: 0
;; fallback: more than 65520 values
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $specialize.value (local.get $x) (i32.const 0) (i32.const 100000)))
