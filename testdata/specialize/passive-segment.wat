;; A passive segment keeps its index and contents when the data section is rewritten.
;; bytecode: 2
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (memory.init $greeting (i32.const 9000) (i32.load8_u (local.get $code)) (i32.const 4))
  (i32.xor (local.get $x) (i32.load (i32.const 9000))))
(data $greeting "hello there")
