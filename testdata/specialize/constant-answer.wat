;; The request list is emptied after the snapshot, so its head is not constant even if declared so.
;; bytecode: 0
;; present: i32.load
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (i32.ge_u (i32.load (call $constant (i32.const 256) (i32.const 4))) (local.get $x)) (i32.const 1) (i32.or))
