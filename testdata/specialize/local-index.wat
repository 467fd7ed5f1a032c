;; A local needs a constant index.
;; bytecode: 0
;; fallback: needs a constant index
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $write.local (i32.const 16384) (local.get $x) (i64.const 1))
  (local.get $x))
