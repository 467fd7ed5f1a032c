;; assert.const.memory fails on a plain constant.
;; bytecode: 0
;; fallback: (line 78) needs a buffer pointer, but gets 5
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $assert.const.memory (i32.const 5) (i32.const 78))
  (local.get $x))
