;; Floating-point operators fold, so a PC may depend on them.
;; bytecode: 7 11 22 33
;; absent: f64.sqrt
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $push.context (local.tee $code (i32.add (local.get $code)
    (i32.trunc_f32_s (f32.nearest (f32.demote_f64 (f64.sqrt (f64.convert_i32_u (i32.load8_u (local.get $code))))))))))
  (i32.add (local.get $x) (i32.load8_u (local.get $code))))
