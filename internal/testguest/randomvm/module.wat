;; The parts of a random interpreter that are not its handlers. text.go expands the words in capitals.
(module
  (type $unary (func (param i32) (result i32)))
  (type $poking (func (param i32 i32)))
  (import "host" "poke" (func $poke_host (type $poking)))
  DECLARATIONS
  (export "memory" (memory 0))
  (global $fuel (mut i32) (i32.const 0))
  (global $records (mut i32) (i32.const 0))
  (elem (i32.const 0) $digits $framed $abort_if $poke)

  (func (export "grow") (drop (memory.grow (i32.const 1))))

  (func (export "run") (param $code i32) (param $record i32) (param $registers i32) (param $x i32) RESULT_TYPES
    ;; Each jump and call burns fuel, so that most programs end even after they have been rewritten.
    (global.set $fuel (i32.const 20000))
    (global.set $records (local.get $record))
    (global.set $stack STACK_TOP)
    (call $interpret (local.get $code) (local.get $record) (local.get $registers) X))

  (func $interpret (param $code i32) (param $record i32) (param $registers i32) (param $x i32) RESULT_TYPES
    (local $pc i32) (local $sp i32) (local $word i32) (local $opcode i32) (local $entry i32) (local $frame i32)
    (local $y i32) (local $at i32) (local $destination i32) (local $long i64) (local $real f64)
    (local $first i32) (local $seed i32) (local $first_tick i32)
    (local $catch_pc i32) (local $catch_code i32) (local $catch_record i32) (local $catch_registers i32)
    (local $catch_sp i32)
    OPEN_FRAME
    (local.set $first (local.get $record))
    (local.set $seed (i32.mul X (i32.const 31)))
    (local.set $first_tick (i32.load TICK))
    BEGIN_FUNCTION
    (block $exit INTERPRETER)
    CLOSE_FRAME
    GIVE_RESULTS)

  ;; A helper that calls back into the interpreter, as a native function does.
  (func $call (param $code i32) (param $record i32) (param $registers i32) (param $x i32) (result i32)
    CHECK_DEPTH
    (call $interpret (local.get $code) (local.get $record) (local.get $registers) X)
    TAKE_RESULT
    X)

  (func $coerce (param $slot i32) (result i32)
    (i32.add (i32.load (local.get $slot)) (i32.load offset=4 (local.get $slot))))

  (func $mix (param $x i32) (param $y i32) (result i32)
    (i32.mul (i32.xor X (i32.shr_u Y (i32.const 5))) (i32.const 0x9e3779b1)))

  (func $digits (param $x i32) (result i32) (local $y i32)
    (loop $more
      (local.set $y (i32.add (i32.mul Y (i32.const 33)) (i32.rem_u X (i32.const 1000))))
      (br_if $more (local.tee $x (i32.div_u X (i32.const 1000)))))
    Y)

  (func $framed (param $x i32) (result i32) (local $frame i32)
    (global.set $stack (local.tee $frame (i32.sub (global.get $stack) (i32.const 16))))
    (i32.store (local.get $frame) (call $mix X X))
    (i32.store offset=4 (local.get $frame) X)
    (local.set $x (i32.add (call $coerce (local.get $frame))
      (i32.load8_u (i32.add (local.get $frame) (i32.and X (i32.const 7))))))
    (global.set $stack (i32.add (local.get $frame) (i32.const 16)))
    X)

  (func $abort_if (param $x i32) (result i32)
    (if (i32.eq X (i32.const 1)) (then (unreachable)))
    (i32.add X (i32.const 5)))

  (func $poke (param $x i32) (param $y i32)
    (i32.store X (i32.load Y)))

  (func $poke_deep (param $x i32) (param $y i32) (param $depth i32)
    (if (local.get $depth)
      (then (call $poke_deep X Y (i32.sub (local.get $depth) (i32.const 1))))
      (else (i32.store16 X (i32.load16_u Y)))))

  (func $poke_framed (param $x i32) (param $y i32) (local $frame i32)
    (global.set $stack (local.tee $frame (i32.sub (global.get $stack) (i32.const 16))))
    (call $poke (local.get $frame) Y)
    (call $poke X (local.get $frame))
    (global.set $stack (i32.add (local.get $frame) (i32.const 16))))

  ;; In a calm scenario this writes nothing.
  (func $poke_cold (param $x i32) (param $y i32)
    (if OFF_HEAP (then (call $poke X Y))))

  THROWING)
