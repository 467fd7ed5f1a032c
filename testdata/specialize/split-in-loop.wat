;; A value split in a loop replaces the previous one, so the contexts repeat.
;; bytecode: 10 20
;; absent: i32.load8_u
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (loop $again
    (call $note (i32.load8_u (i32.add (local.get $code)
      (call $specialize.value (i32.and (local.get $x) (i32.const 1)) (i32.const 0) (i32.const 1)))))
    (br_if $again (local.tee $x (i32.shr_u (local.get $x) (i32.const 1)))))
  (call $pop.context)
  (i32.const 0))
