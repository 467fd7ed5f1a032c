;; A helper that cannot be inlined further finds the stack in memory.
;; bytecode: 0
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $push.stack (i32.const 16384) (i64.const 3))
  (call $double_top (local.get $x))
  (i32.wrap_i64 (call $pop.stack (i32.const 16384))))
(func $double_top (param $times i32)
  (if (local.get $times) (then
    (call $write.stack (i32.const 16384) (i32.const 0) (i64.shl (call $read.stack (i32.const 16384) (i32.const 0)) (i64.const 1)))
    (call $double_top (i32.sub (local.get $times) (i32.const 1))))))
