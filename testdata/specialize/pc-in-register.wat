;; A PC kept in a virtual register is split at a join like any other.
;; bytecode: 5 9 4
;; absent: i32.load8_u
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $push.context (local.get $code))
  (call $write.reg (i64.const 7) (i64.extend_i32_u (local.get $code)))
  (if (i32.and (local.get $x) (i32.const 1))
    (then (call $write.reg (i64.const 7) (i64.add (call $read.reg (i64.const 7)) (i64.const 2)))))
  (call $update.context (local.tee $code (i32.wrap_i64 (call $read.reg (i64.const 7)))))
  (i32.load8_u (local.get $code)))
