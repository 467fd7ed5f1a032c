;; assert.const32 fails on a run-time value.
;; bytecode: 0
;; fallback: (line 77) needs a constant or a buffer pointer, but gets a value that depends on run-time parameter 1
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $assert.const32 (local.get $x) (i32.const 77))
  (local.get $x))
