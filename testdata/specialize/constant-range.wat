;; A table is reached through a pointer in another range. The byte past its end is not folded.
;; bytecode: 1
;; present: i32.const 119
;; present: i32.load8_u
;; absent: i32.load v
(data (i32.const 1000) "\f0\03\00\00") (data (i32.const 1008) "\07\77\09")
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32) (local $table i32)
  (local.set $table (call $constant (i32.load (call $constant (i32.const 1000) (i32.const 4))) (i32.const 2)))
  (call $note (i32.load8_u (i32.add (local.get $table) (i32.load8_u (local.get $code)))))
  (i32.load8_u offset=2 (local.get $table)))
