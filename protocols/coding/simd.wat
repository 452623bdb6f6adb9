;; A matrix over GF(2^8) times a block of symbols, 64 columns at a time.
;;
;; Multiplying by c is linear, so c·x = c·(x & 0x0f) ^ c·(x & 0xf0): two look-ups in tables of 16 bytes, and a
;; swizzle makes 16 such look-ups at once. simd-kernel.ts writes the two tables of each c at address 32c.
(module
  (memory (import "host" "memory") 1)

  ;; The symbols lie $stride bytes apart from $symbols on: $inputs of them, then one for each of the $rows.
  ;; If $check is 0, overwrites the latter with the product. Otherwise compares them with it.
  ;; Returns the first column that differs, or $width if none does.
  ;; Every count is at least 1. $stride must leave room to round $width up to a multiple of 64.
  (func (export "sweep")
    (param $matrix i32) (param $inputs i32) (param $rows i32)
    (param $symbols i32) (param $stride i32) (param $width i32) (param $check i32)
    (result i32)
    (local $column i32) (local $mismatch i32) (local $found i32)
    (local $coefficient i32) (local $matrixEnd i32) (local $table i32)
    (local $input i32) (local $inputsEnd i32) (local $output i32)
    (local $nibble v128) (local $low v128) (local $high v128) (local $x v128)
    (local $sum0 v128) (local $sum1 v128) (local $sum2 v128) (local $sum3 v128)

    (local.set $nibble (i8x16.splat (i32.const 0x0f)))
    (local.set $matrixEnd (i32.add (local.get $matrix) (i32.mul (local.get $inputs) (local.get $rows))))
    (local.set $mismatch (local.get $width))

    (loop $eachChunk
      (local.set $coefficient (local.get $matrix))
      (local.set $inputsEnd
        (i32.add (i32.add (local.get $symbols) (local.get $column)) (i32.mul (local.get $inputs) (local.get $stride))))
      (local.set $output (local.get $inputsEnd))

      (loop $eachRow
        (local.set $sum0 (v128.const i64x2 0 0))
        (local.set $sum1 (v128.const i64x2 0 0))
        (local.set $sum2 (v128.const i64x2 0 0))
        (local.set $sum3 (v128.const i64x2 0 0))
        (local.set $input (i32.add (local.get $symbols) (local.get $column)))

        (loop $eachInput
          (local.set $table (i32.shl (i32.load8_u (local.get $coefficient)) (i32.const 5)))
          (local.set $low (v128.load (local.get $table)))
          (local.set $high (v128.load offset=16 (local.get $table)))

          ;; sum ^= low[x & 0x0f] ^ high[x >> 4], four times over: that many fit the registers of x86-64.
          (local.set $x (v128.load offset=0 (local.get $input)))
          (local.set $sum0 (v128.xor (local.get $sum0) (v128.xor
            (i8x16.swizzle (local.get $low) (v128.and (local.get $nibble) (local.get $x)))
            (i8x16.swizzle (local.get $high) (v128.and (local.get $nibble) (i16x8.shr_u (local.get $x) (i32.const 4)))))))
          (local.set $x (v128.load offset=16 (local.get $input)))
          (local.set $sum1 (v128.xor (local.get $sum1) (v128.xor
            (i8x16.swizzle (local.get $low) (v128.and (local.get $nibble) (local.get $x)))
            (i8x16.swizzle (local.get $high) (v128.and (local.get $nibble) (i16x8.shr_u (local.get $x) (i32.const 4)))))))
          (local.set $x (v128.load offset=32 (local.get $input)))
          (local.set $sum2 (v128.xor (local.get $sum2) (v128.xor
            (i8x16.swizzle (local.get $low) (v128.and (local.get $nibble) (local.get $x)))
            (i8x16.swizzle (local.get $high) (v128.and (local.get $nibble) (i16x8.shr_u (local.get $x) (i32.const 4)))))))
          (local.set $x (v128.load offset=48 (local.get $input)))
          (local.set $sum3 (v128.xor (local.get $sum3) (v128.xor
            (i8x16.swizzle (local.get $low) (v128.and (local.get $nibble) (local.get $x)))
            (i8x16.swizzle (local.get $high) (v128.and (local.get $nibble) (i16x8.shr_u (local.get $x) (i32.const 4)))))))

          (local.set $coefficient (i32.add (local.get $coefficient) (i32.const 1)))
          (local.set $input (i32.add (local.get $input) (local.get $stride)))
          (br_if $eachInput (i32.lt_u (local.get $input) (local.get $inputsEnd))))

        (if (local.get $check)
          (then
            ;; A bit for each column that differs. With none, the count of trailing zeros is 64.
            (local.set $found (i32.wrap_i64 (i64.ctz (i64.or
              (i64.extend_i32_u (i32.or
                (i8x16.bitmask (i8x16.ne (local.get $sum0) (v128.load offset=0 (local.get $output))))
                (i32.shl
                  (i8x16.bitmask (i8x16.ne (local.get $sum1) (v128.load offset=16 (local.get $output))))
                  (i32.const 16))))
              (i64.shl
                (i64.extend_i32_u (i32.or
                  (i8x16.bitmask (i8x16.ne (local.get $sum2) (v128.load offset=32 (local.get $output))))
                  (i32.shl
                    (i8x16.bitmask (i8x16.ne (local.get $sum3) (v128.load offset=48 (local.get $output))))
                    (i32.const 16))))
                (i64.const 32))))))
            (if (i32.lt_u (local.get $found) (i32.const 64))
              (then
                (local.set $found (i32.add (local.get $column) (local.get $found)))
                (if (i32.lt_u (local.get $found) (local.get $mismatch))
                  (then (local.set $mismatch (local.get $found)))))))
          (else
            (v128.store offset=0 (local.get $output) (local.get $sum0))
            (v128.store offset=16 (local.get $output) (local.get $sum1))
            (v128.store offset=32 (local.get $output) (local.get $sum2))
            (v128.store offset=48 (local.get $output) (local.get $sum3))))

        (local.set $output (i32.add (local.get $output) (local.get $stride)))
        (br_if $eachRow (i32.lt_u (local.get $coefficient) (local.get $matrixEnd))))

      (local.set $column (i32.add (local.get $column) (i32.const 64)))
      (br_if $eachChunk (i32.lt_u (local.get $column) (local.get $mismatch))))

    (local.get $mismatch)))
