;; Writes lines of a log. This is no module, but a part of each that writes reports. docs/profiles.md has the format.

;; Writes all of some text, and returns whether it could. It may use 16 bytes at the third address.
(import "module" "write" (func $write (param i32 i32 i32) (result i32)))
;; The address of the counts.
(import "module" "base" (global $base (mut i32)))
(import "offset" "results" (global $resultsAt i32))
(import "offset" "alphabet" (global $alphabetAt i32))
;; The line starts with its opening already.
(import "offset" "line" (global $lineAt i32))
(import "offset" "payload" (global $payloadAt i32))
(import "line" "openingBytes" (global $openingBytes i32))
(import "line" "endMark" (global $endMark i32))
;; A payload that is longer than this may have no room for another step and its checksum.
(import "line" "fullBytes" (global $fullBytes i32))
(import "line" "kindBits" (global $kindBits i32))

;; Where the payload's next byte goes.
(global $cursor (mut i32) (i32.const 0))
;; Whether one of this report's writes has failed.
(global $failed (mut i32) (i32.const 0))

(func $address (param $offset i32) (result i32)
  (i32.add (global.get $base) (local.get $offset)))

;; The parts of a payload.

(func $putByte (param $byte i32)
  (i32.store8 (global.get $cursor) (local.get $byte))
  (global.set $cursor (i32.add (global.get $cursor) (i32.const 1))))

(func $putWord (param $word i64)
  (i64.store (global.get $cursor) (local.get $word))
  (global.set $cursor (i32.add (global.get $cursor) (i32.const 8))))

(func $putBytes (param $from i32) (param $length i32)
  (memory.copy (global.get $cursor) (local.get $from) (local.get $length))
  (global.set $cursor (i32.add (global.get $cursor) (local.get $length))))

(func $putVarint (param $number i64)
  (loop $groups
    (if (i64.ge_u (local.get $number) (i64.const 0x80))
      (then
        (call $putByte (i32.or (i32.wrap_i64 (local.get $number)) (i32.const 0x80)))
        (local.set $number (i64.shr_u (local.get $number) (i64.const 7)))
        (br $groups))))
  (call $putByte (i32.wrap_i64 (local.get $number))))

(func $putHead (param $kind i32) (param $operand i32)
  (call $putVarint (i64.or
    (i64.shl (i64.extend_i32_u (local.get $operand)) (i64.extend_i32_u (global.get $kindBits)))
    (i64.extend_i32_u (local.get $kind)))))

;; Lines.

(func $isFull (result i32)
  (i32.gt_u (i32.sub (global.get $cursor) (call $address (global.get $payloadAt))) (global.get $fullBytes)))

;; Appends the payload's FNV-1a hash, and then two zeros for base64 to read past the end.
(func $putChecksum (local $at i32) (local $hash i32)
  (local.set $at (call $address (global.get $payloadAt)))
  (local.set $hash (i32.const 0x811c9dc5))
  (loop $bytes
    (local.set $hash (i32.mul (i32.xor (local.get $hash) (i32.load8_u (local.get $at))) (i32.const 0x01000193)))
    (local.set $at (i32.add (local.get $at) (i32.const 1)))
    (br_if $bytes (i32.lt_u (local.get $at) (global.get $cursor))))
  (i64.store (global.get $cursor) (i64.extend_i32_u (local.get $hash)))
  (global.set $cursor (i32.add (global.get $cursor) (i32.const 4))))

;; Writes the payload in base64 at an address, and returns where that ends.
(func $encode (param $to i32) (result i32)
  (local $payload i32) (local $alphabet i32) (local $bit i32) (local $bits i32) (local $at i32) (local $pair i32)
  (local.set $payload (call $address (global.get $payloadAt)))
  (local.set $alphabet (call $address (global.get $alphabetAt)))
  (local.set $bits (i32.shl (i32.sub (global.get $cursor) (local.get $payload)) (i32.const 3)))
  (loop $digits
    ;; A digit's six bits lie within two bytes, of which the first is the more significant.
    (local.set $at (i32.add (local.get $payload) (i32.shr_u (local.get $bit) (i32.const 3))))
    (local.set $pair
      (i32.or (i32.shl (i32.load8_u (local.get $at)) (i32.const 8)) (i32.load8_u offset=1 (local.get $at))))
    (local.set $pair (i32.shr_u (local.get $pair) (i32.sub (i32.const 10) (i32.and (local.get $bit) (i32.const 7)))))
    (i32.store8 (local.get $to)
      (i32.load8_u (i32.add (local.get $alphabet) (i32.and (local.get $pair) (i32.const 63)))))
    (local.set $to (i32.add (local.get $to) (i32.const 1)))
    (local.set $bit (i32.add (local.get $bit) (i32.const 6)))
    (br_if $digits (i32.lt_u (local.get $bit) (local.get $bits))))
  (local.get $to))

;; Writes the line, unless an earlier one has failed.
(func $writeLine (local $line i32) (local $end i32)
  (if (i32.eqz (global.get $failed))
    (then
      (call $putChecksum)
      (local.set $line (call $address (global.get $lineAt)))
      (local.set $end (call $encode (i32.add (local.get $line) (global.get $openingBytes))))
      (i32.store8 (local.get $end) (global.get $endMark))
      (i32.store8 offset=1 (local.get $end) (i32.const 0x0a))
      (global.set $failed (i32.eqz (call $write
        (local.get $line)
        (i32.sub (i32.add (local.get $end) (i32.const 2)) (local.get $line))
        (call $address (global.get $resultsAt))))))))
