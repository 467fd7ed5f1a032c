;; A context keyed by a counter never repeats.
;; bytecode: 3
;; fallback: does not seem to repeat; key it by the PC
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (local $turns i32)
  (call $push.context (local.get $turns))
  (loop $again
    (call $update.context (local.tee $turns (i32.add (local.get $turns) (i32.load8_u (local.get $code)))))
    (br_if $again (i32.lt_u (local.get $turns) (local.get $x))))
  (call $pop.context)
  (local.get $turns))
