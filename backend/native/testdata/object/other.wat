(module
  (memory 1)
  (data (i32.const 0) "\2a")
  (func $start (i32.store (i32.const 4) (i32.const 5)) (unreachable))
  (start $start)
  (func (export "load") (param i32) (result i32) (i32.load (local.get 0))))
