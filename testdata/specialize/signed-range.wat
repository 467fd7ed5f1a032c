;; The range of specialize.value may pass through zero.
;; bytecode: 10 20 30
;; absent: i32.load8_u
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (i32.load8_u offset=1 (i32.add (local.get $code)
    (call $specialize.value (i32.sub (local.get $x) (i32.const 3)) (i32.const -1) (i32.const 1)))))
