;; A checked index is split over one value too many, whose table entry would lie beyond the buffer.
;; bytecode: 10 20 30 2 0 1
;; absent: i32.load8_u
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (block $default
    (br_if $default (i32.lt_s (local.tee $x (i32.sub (local.get $x) (i32.const 5))) (i32.const -1)))
    (br_if $default (i32.gt_s (local.get $x) (i32.load8_u offset=5 (local.get $code))))
    (call $push.context (local.tee $code (i32.add (local.get $code) (i32.load8_u offset=3 (i32.add (local.get $code)
      (call $specialize.value (i32.add (local.get $x) (i32.const 1)) (i32.const 0) (i32.const 3)))))))
    (return (i32.load8_u (local.get $code))))
  (i32.const 0))
