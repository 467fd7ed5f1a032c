;; Specialized and other code share the two added globals.
;; bytecode: 6
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $write.global.0 (i64.load8_u (local.get $code)))
  (call $copy_global (local.get $x))
  (i32.wrap_i64 (i64.sub (call $read.global.1) (call $read.global.0))))
(func $copy_global (param $x i32)
  (call $write.global.1 (i64.mul (call $read.global.0) (i64.extend_i32_u (local.get $x)))))
