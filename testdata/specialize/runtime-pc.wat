;; A PC that comes from memory costs the request, and the reason names the load.
;; bytecode: 1 2
;; fallback: needs a known PC, but gets a value that depends on i32.load at interp+0x
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $push.context (local.get $code))
  (call $update.context (i32.add (local.get $code) (i32.load (i32.const 9000))))
  (call $pop.context)
  (i32.add (local.get $x) (i32.load8_u (local.get $code))))
