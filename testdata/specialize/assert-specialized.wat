;; assert.specialized fails at the root.
;; bytecode: 0
;; fallback: (line 79) is reached in the root context
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $assert.specialized (i32.const 79))
  (local.get $x))
