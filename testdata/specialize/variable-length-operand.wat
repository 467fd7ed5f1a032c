;; A loop that decodes an operand is unrolled because the next PC depends on it.
;; bytecode: 129 130 3 77
;; absent: i32.load8_u
;; absent: br_if
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (local $byte i32)
  (call $push.context (local.get $code))
  (loop $more
    (local.set $x (i32.add (i32.shl (local.get $x) (i32.const 7)) (local.tee $byte (i32.load8_u (local.get $code)))))
    (local.set $code (i32.add (local.get $code) (i32.const 1)))
    (br_if $more (i32.ge_u (local.get $byte) (i32.const 128))))
  (call $update.context (local.get $code))
  (i32.add (local.get $x) (i32.load8_u (local.get $code))))
