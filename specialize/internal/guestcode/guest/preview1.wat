;; The "write" of lines.wat, for WASI preview 1.
(module
  (import "module" "memory" (memory 0))
  (import "wasi" "fd_write" (func $fd_write (param i32 i32 i32 i32) (result i32)))

  ;; $results holds the address and the length of one buffer, and then the number of bytes that were written.
  (func (export "write") (param $text i32) (param $length i32) (param $results i32) (result i32)
    (local $errno i32) (local $written i32) (local $retries i32)
    (loop $rest
      (i32.store (local.get $results) (local.get $text))
      (i32.store offset=4 (local.get $results) (local.get $length))
      (i32.store offset=8 (local.get $results) (i32.const 0))
      (local.set $errno (call $fd_write
        (i32.const 2) (local.get $results) (i32.const 1) (i32.add (local.get $results) (i32.const 8))))

      ;; A full pipe that does not block gives EAGAIN (6), and a signal gives EINTR (27). There is no import to wait
      ;; with, so this tries again at once. The bound, a judgement, keeps a dead reader from hanging the guest.
      (if (i32.or (i32.eq (local.get $errno) (i32.const 6)) (i32.eq (local.get $errno) (i32.const 27)))
        (then
          (local.set $retries (i32.add (local.get $retries) (i32.const 1)))
          (br_if $rest (i32.lt_u (local.get $retries) (i32.const 100000)))))

      ;; A stubbed import claims success and writes nothing.
      (local.set $written (i32.load offset=8 (local.get $results)))
      (if (i32.or (local.get $errno) (i32.eqz (local.get $written)))
        (then (return (i32.const 0))))
      (if (i32.lt_u (local.get $written) (local.get $length))
        (then
          (local.set $text (i32.add (local.get $text) (local.get $written)))
          (local.set $length (i32.sub (local.get $length) (local.get $written)))
          (br $rest))))
    (i32.const 1)))
