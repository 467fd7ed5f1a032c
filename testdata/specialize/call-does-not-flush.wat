;; An ordinary call leaves stores pending.
;; bytecode: 0
;; absent: i64.store
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $push.stack (i32.const 16384) (i64.extend_i32_u (local.get $x)))
  (call $note (local.get $x))
  (i32.wrap_i64 (call $pop.stack (i32.const 16384))))
