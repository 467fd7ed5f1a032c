;; A global is a number, or a buffer whose run-time address is 0.
;; bytecode: 0
;; globals: 41 [3 5 8]
;; absent: i32.load8_u
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (local $table i32)
  (local.set $table (i32.wrap_i64 (call $read.specialization.global (i32.const 1))))
  (call $note (local.get $table))
  (i32.add (i32.wrap_i64 (call $read.specialization.global (i32.const 0)))
    (i32.load8_u (i32.add (local.get $table) (call $specialize.value (local.get $x) (i32.const 0) (i32.const 2))))))
