;; A generic function that only wraps a recursive interpreter has that inlined once.
;; bytecode: 4 5 6 0
;; absent: i32.load8_u
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $sum (local.get $code) (local.get $x)))
(func $sum (param $pc i32) (param $depth i32) (result i32) (local $total i32)
  (call $push.context (local.get $pc))
  (loop $next
    (local.set $total (i32.add (local.get $total) (i32.load8_u (local.get $pc))))
    (call $update.context (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))
    (br_if $next (i32.load8_u (local.get $pc))))
  (call $pop.context)
  (if (local.get $depth) (then (call $note (call $sum (i32.const 9000) (i32.sub (local.get $depth) (i32.const 1))))))
  (local.get $total))
