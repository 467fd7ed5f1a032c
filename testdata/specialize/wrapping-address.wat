;; An address may wrap around, so an addition is not an offset.
;; bytecode: 0
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32) (local $below i32)
  (local.set $below (i32.sub (i32.mul (local.get $x) (i32.const 4)) (i32.const 24)))
  (i32.store (i32.add (local.get $below) (i32.const 9000)) (local.get $x))
  (i32.load (i32.add (local.get $below) (i32.const 9000))))
