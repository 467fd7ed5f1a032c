;; Hints, a mild abort and a fatal one that is not reached leave no trace.
;; bytecode: 0
;; absent: call
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $trace.line (i32.const 1))
  (call $context.bucket (local.get $x))
  (call $abort.specialization (i32.const 2) (i32.const 0))
  (if (i32.load8_u (local.get $code)) (then (call $abort.specialization (i32.const 3) (i32.const 1))))
  (call $assume.const.memory.transitive (local.get $x)))
