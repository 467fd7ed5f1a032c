;; A helper that needs registers and cannot be inlined costs the request.
;; bytecode: 0
;; fallback: the call to count at count+0x
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $count (local.get $x))
  (i32.wrap_i64 (call $read.reg (i64.const 0))))
(func $count (param $times i32)
  (call $write.reg (i64.const 0) (i64.add (call $read.reg (i64.const 0)) (i64.const 1)))
  (if (local.get $times) (then (call $count (i32.sub (local.get $times) (i32.const 1))))))
