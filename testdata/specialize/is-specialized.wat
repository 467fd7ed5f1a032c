;; bytecode: 0
;; absent: 4242
;; present: br_if unlikely
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (if (i32.eqz (call $is.specialized)) (then (call $note (i32.const 4242))))
  (if (i32.eq (local.get $x) (i32.const 3)) (then (call $cold) (call $note (local.get $x))))
  (local.get $x))
