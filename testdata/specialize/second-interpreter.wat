;; A helper that interprets run-time bytecode stays a call.
;; bytecode: 4 5
;; present: call
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $push.context (local.get $code))
  (loop $again
    (i32.store8 offset=9000 (local.get $x) (i32.load8_u (local.get $code)))
    (call $note (call $sum (i32.add (local.get $x) (i32.const 9000)) (i32.const 0)))
    (br_if $again (local.tee $x (i32.shr_u (local.get $x) (i32.const 1)))))
  (call $pop.context)
  (i32.load8_u offset=1 (local.get $code)))
(func $sum (param $pc i32) (param $depth i32) (result i32) (local $total i32)
  (call $push.context (local.get $pc))
  (loop $next
    (local.set $total (i32.add (local.get $total) (i32.load8_u (local.get $pc))))
    (call $update.context (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))
    (br_if $next (i32.load8_u (local.get $pc))))
  (call $pop.context)
  (local.get $total))
