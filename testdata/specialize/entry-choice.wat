;; The first PC is one of two, so the code before any context is split too.
;; bytecode: 5 9
;; absent: i32.load8_u
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (local $pc i32) (local $scaled i32)
  (local.set $pc (if (result i32) (i32.and (local.get $x) (i32.const 2))
    (then (local.get $code)) (else (i32.add (local.get $code) (i32.const 1)))))
  (local.set $scaled (i32.mul (local.get $x) (i32.load8_u (local.get $pc))))
  (call $push.context (local.get $pc))
  (loop $again
    (call $note (local.get $scaled))
    (br_if $again (i32.gt_s (local.tee $x (i32.sub (local.get $x) (i32.const 4))) (i32.const 0))))
  (call $pop.context)
  (local.get $scaled))
